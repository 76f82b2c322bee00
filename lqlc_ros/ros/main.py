# SPDX-License-Identifier: Apache-2.0
"""Start a node, and end it cleanly on SIGINT or SIGTERM."""

import gc
import logging
import signal
import sys
from importlib import import_module
from typing import Any

from lqlc_ros.errors import LqlcError, SettingsError
from lqlc_ros.threads import use_one_blas_thread

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_WAKE_S = 0.2


class _RosLog(logging.Handler):
    """Pass the library's warnings to the ROS log."""

    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())


def lqlc_node() -> int:
    """Run the positioning node."""
    return _run('lqlc_node', 'lqlc_ros.ros.node', 'LqlcNode')


def ubx_source() -> int:
    """Run the receiver driver and log player."""
    return _run('ubx_source', 'lqlc_ros.ros.source', 'SourceNode')


def ntrip_source() -> int:
    """Run the node that takes corrections from an NTRIP caster."""
    return _run('ntrip_source', 'lqlc_ros.ros.ntrip', 'NtripNode')


def datum_relay() -> int:
    """Run the node that shares the datum with navsat_transform."""
    return _run('datum_relay', 'lqlc_ros.ros.datum_relay', 'DatumRelay')


def simulated_robot() -> int:
    """Run a simulated robot in place of hardware."""
    return _run('simulated_robot', 'lqlc_ros.ros.simulated_robot', 'SimulatedRobot')


def _run(program: str, module: str, class_name: str) -> int:
    # First of all, so that a signal during the slow imports is no different.
    received: list[int] = []
    for number in _SIGNALS:
        signal.signal(number, lambda number, _: received.append(number))
    use_one_blas_thread()
    if {'-h', '--help'} & set(sys.argv[1:]):
        print(f'usage: {program} [--ros-args [-p NAME:=VALUE]... [--params-file FILE]]')
        print('docs/parameters.md lists the parameters.')
        return 0
    try:
        return _spin(program, getattr(import_module(module), class_name), received)
    except ModuleNotFoundError as error:
        print(
            f"{program}: error: the Python package '{error.name}' is missing. Source your ROS 2 "
            "setup and run rosdep, or with no ROS run `pip install '.[ros-wheels]'`.",
            file=sys.stderr,
        )
        return 1
    except LqlcError as error:
        print(f'{program}: error: {error}', file=sys.stderr)
        return 2 if isinstance(error, SettingsError) else 1
    finally:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)


def _spin(program: str, node_class: Any, received: list[int]) -> int:
    import rclpy  # noqa: PLC0415
    from rclpy.executors import SingleThreadedExecutor  # noqa: PLC0415
    from rclpy.signals import SignalHandlerOptions  # noqa: PLC0415

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        reason = ' '.join(str(error).split())
        raise SettingsError(f'ROS refused the arguments or a parameter file: {reason}') from error
    logging.getLogger('lqlc_ros').addHandler(_RosLog(rclpy.logging.get_logger(program)))
    try:
        node = node_class()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()  # later collections skip the imports, and so never stall an epoch
        try:
            while not (received or node.finished):
                executor.spin_once(timeout_sec=_WAKE_S)
        finally:
            executor.shutdown()
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
    return 0
