# SPDX-License-Identifier: Apache-2.0
"""A copy of the source, built as users build it."""

import os
import shutil
import subprocess

import pytest
from helpers import need
from message_packages import colcon

from benchmarks.data_sets import ROOT

JUNK = shutil.ignore_patterns(
    '.*', '__pycache__', '*.egg-info', 'build', 'install', 'log', 'out', 'dist'
)


@pytest.fixture(scope='session')
def copy_source():
    return lambda target: shutil.copytree(ROOT, target, ignore=JUNK)


class Workspace:
    def __init__(self, folder, *options):
        self.folder, self.prefix = folder, folder / 'install' / 'lqlc_ros'
        colcon(folder, 'build', *options)
        listing = subprocess.check_output(
            ['bash', '-c', 'source install/setup.bash && env -0'], cwd=folder, text=True
        )
        self.environment = dict(entry.split('=', 1) for entry in listing.split('\0') if entry)

    def enter(self, graph):
        """Let the graph's programs see the built package instead of the checkout."""
        kept = {
            name: graph.environment[name] for name in ('ROS_DOMAIN_ID', 'ROS_HOME', 'ROS_LOG_DIR')
        }
        graph.environment = {**self.environment, **kept}

    def enter_with_ros2(self, graph, *packages):
        """Do so for the real `ros2` command, which PyPI lacks, or skip."""
        self.enter(graph)
        if not shutil.which('ros2', path=graph.environment['PATH']):
            pytest.skip('the ros2 command is not installed')
        for package in ('launch_ros', *packages):
            pytest.importorskip(package)


@pytest.fixture(scope='session')
def build(tmp_path_factory, copy_source):
    need('colcon_bash')

    def run(*options):
        folder = tmp_path_factory.mktemp('workspace')
        copy_source(folder / 'src' / 'lqlc_ros')
        return Workspace(folder, *options)

    return run


@pytest.fixture(scope='session')
def workspace(build):
    return build()


@pytest.fixture
def graph(tmp_path, monkeypatch):
    need('rclpy')
    from scripts.ros_harness import Graph

    monkeypatch.chdir(tmp_path)
    with Graph(tmp_path) as running:
        yield running


@pytest.fixture
def clean_environment():
    """Give an environment with no trace of this checkout or of this Python."""
    stale = ('PYTHONPATH', 'LD_LIBRARY_PATH', '_ROS_WHEELS_BOOTSTRAP_COMPLETE', 'AMENT_PREFIX_PATH')
    return {name: value for name, value in os.environ.items() if name not in stale}
