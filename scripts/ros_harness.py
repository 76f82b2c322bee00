# SPDX-License-Identifier: Apache-2.0
"""Run the nodes as separate processes and talk to them over loopback DDS."""

import itertools
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
if os.environ.get('ROS_DISTRO') == 'humble':
    os.environ['ROS_LOCALHOST_ONLY'] = '1'

ROOT = Path(__file__).resolve().parent.parent
_DOMAINS = itertools.count(os.getpid() * 7)


def _free_domain() -> tuple[int, socket.socket]:
    """Pick a domain that no other graph has, and hold it until the socket closes."""
    claim = socket.socket(socket.AF_UNIX)
    for number in itertools.islice(_DOMAINS, 80):
        with suppress(OSError):
            claim.bind(f'\0lqlc_ros domain {20 + number % 80}')
            return 20 + number % 80, claim
    raise RuntimeError('other tests hold all ROS domains')


class Program(subprocess.Popen):
    """A child process whose output goes to a file."""

    def __init__(
        self, command: list[str], environment: dict[str, str], log: Path, **options: Any
    ) -> None:
        self._log = log
        # A background job's children would ignore SIGINT.
        command = ['env', '--default-signal=INT', *command]
        with log.open('w') as file:
            super().__init__(
                command, env=environment, stdout=file, stderr=subprocess.STDOUT, **options
            )

    @property
    def output(self) -> str:
        return self._log.read_text()

    def stop(self, number: int = signal.SIGINT) -> int:
        self.send_signal(number)
        try:
            return self.wait(15)
        except subprocess.TimeoutExpired:
            self.kill()
            return self.wait()

    def usage(self) -> tuple[float, float]:
        """Give CPU seconds so far, and resident megabytes."""
        fields = Path(f'/proc/{self.pid}/stat').read_text().rpartition(')')[2].split()
        ticks, pages = int(fields[11]) + int(fields[12]), int(fields[21])
        return ticks / os.sysconf('SC_CLK_TCK'), pages * os.sysconf('SC_PAGE_SIZE') / 1e6


class Graph:
    """A ROS domain and ROS_HOME of its own, with one node to observe it."""

    def __init__(self, folder: Path, tree: Path = ROOT) -> None:
        """Keep logs in a folder, and run the nodes of a source tree."""
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        domain, self._claim = _free_domain()
        self.folder, self.home = folder, folder / 'ros_home'
        os.environ['ROS_LOG_DIR'] = str(folder / 'ros_log')
        self.environment = {**os.environ, 'ROS_DOMAIN_ID': str(domain), 'ROS_HOME': str(self.home)}
        self._cwd = None if tree == ROOT else tree  # Python looks there first
        self.prepend('PYTHONPATH', tree)
        self._programs: list[Program] = []
        self._context = rclpy.Context()
        self._context.init([], domain_id=domain)
        self.node = rclpy.create_node('observer', context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def __enter__(self) -> 'Graph':
        return self

    def __exit__(self, *_: object) -> None:
        for program in self._programs:
            program.stop()  # on SIGTERM, `ros2 launch` would leave its nodes running
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
        self._claim.close()

    def prepend(self, variable: str, path: Path) -> None:
        rest = self.environment.get(variable)
        self.environment[variable] = f'{path}:{rest}' if rest else str(path)

    def run(self, *command: object) -> Program:
        log = self.folder / f'program_{len(self._programs)}.log'
        self._programs.append(
            Program(list(map(str, command)), self.environment, log, cwd=self._cwd)
        )
        return self._programs[-1]

    def start(self, program: str, parameters: dict[str, Any], *ros_arguments: object) -> Program:
        import json

        code = f'from lqlc_ros.ros.main import {program}; raise SystemExit({program}())'
        values = (f'{k}:={json.dumps(v, ensure_ascii=False)}' for k, v in parameters.items())
        flags = [part for value in values for part in ('-p', value)]
        return self.run(sys.executable, '-c', code, '--ros-args', *flags, *ros_arguments)

    def listen(
        self, topic: str, kind: str, sink: Callable | None = None, *, raw: bool = False, **qos: Any
    ) -> list:
        """Collect a topic's messages in the list returned, or hand them to `sink`."""
        from rclpy.qos import QoSProfile

        from lqlc_ros.ros.common.base import message_type

        received: list = []
        take = sink or received.append
        self.node.create_subscription(
            message_type(kind), topic, take, QoSProfile(depth=5000, **qos), raw=raw
        )
        return received

    def publisher(self, topic: str, kind: str, **qos: Any) -> Any:
        from rclpy.qos import QoSProfile

        from lqlc_ros.ros.common.base import message_type

        return self.node.create_publisher(message_type(kind), topic, QoSProfile(depth=5000, **qos))

    def spin(self, duration_s: float, until: Callable[[], Any] = lambda: False) -> bool:
        deadline_s = time.monotonic() + duration_s
        while not until():
            if (left_s := deadline_s - time.monotonic()) <= 0:
                return False
            self._executor.spin_once(timeout_sec=min(left_s, 0.05))
        return True

    def wait(self, condition: Callable[[], Any], timeout_s: float = 60.0) -> None:
        if not self.spin(timeout_s, condition):
            raise TimeoutError('\n'.join(program.output for program in self._programs))

    def wait_for_node(self, name: str = '/lqlc') -> None:
        """Return once the node is up and has had time to match our subscriptions."""
        self.wait(lambda: self.node.count_publishers(f'{name}/datum'))
        self.spin(1.0)
