# SPDX-License-Identifier: Apache-2.0
"""Real rclpy over real DDS, each test in its own domain."""

import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers import lacks, need
from message_packages import build_message_packages, load_package, python_folder

from scripts.ros_harness import Graph


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.ros)


@pytest.fixture
def graph(tmp_path):
    need('rclpy')
    with Graph(tmp_path) as running:
        yield running


@pytest.fixture
def start_node(graph):
    """Run the node on the test's own executor, where its engine can be watched."""
    from rclpy.parameter import Parameter

    from lqlc_ros.ros.node import LqlcNode

    with ExitStack() as stack:

        def start(parameters):
            parameters = {'cache.enabled': False, 'input.max_lag_s': 60, 'input.timeout_s': 100, **parameters}  # fmt: skip
            overrides = [Parameter(name, value=value) for name, value in parameters.items()]
            node = LqlcNode(parameter_overrides=overrides, context=graph.node.context)
            stack.callback(node.destroy_node)
            graph.node.executor.add_node(node)
            stack.callback(graph.node.executor.remove_node, node)

        yield start


@pytest.fixture(scope='session')
def message_packages(tmp_path_factory):
    """Build the drivers' message packages, and give their install prefix."""
    need('rclpy')
    if not (shutil.which('cmake') and shutil.which('c++')):
        lacks('building message packages needs cmake and a C++ compiler')
    need('colcon_core')
    # A virtual environment keeps them for the next run.
    in_venv = sys.prefix != sys.base_prefix
    return build_message_packages(
        Path(sys.prefix) / 'driver_msgs' if in_venv else tmp_path_factory.mktemp('msgs')
    )


@pytest.fixture
def drivers(graph, message_packages):
    """Give a graph whose programs have the drivers' message packages."""
    graph.prepend('PYTHONPATH', python_folder(message_packages))
    graph.prepend('LD_LIBRARY_PATH', message_packages / 'lib')
    graph.prepend('AMENT_PREFIX_PATH', message_packages)
    return graph


@pytest.fixture
def tf_graph(drivers, message_packages):
    """Give a graph in which the test itself can also use TF, services and stamped epochs."""
    for package in ('tf2_msgs', 'ublox_ubx_msgs', 'geographic_msgs'):
        load_package(message_packages, package)
    load_package(message_packages, 'robot_localization', 'srv')
    return drivers
