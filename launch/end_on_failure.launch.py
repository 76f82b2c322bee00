# SPDX-License-Identifier: Apache-2.0
"""Included by the replays: end the launch if the node or the player fails.

XML can only say "end when it exits", and not on Humble.
"""

from pathlib import Path
from typing import Any

from launch.actions import RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit

from launch import LaunchDescription


def _on_exit(event: Any, _: Any) -> list[Shutdown]:
    program = 'bag play' if event.cmd[1:3] == ['bag', 'play'] else Path(event.cmd[0]).name
    failed = event.returncode != 0 and program in ('lqlc_node', 'ubx_source', 'bag play')
    return [Shutdown(reason=f'{program} failed')] if failed else []


def generate_launch_description() -> LaunchDescription:
    """Register the handler."""
    return LaunchDescription([RegisterEventHandler(OnProcessExit(on_exit=_on_exit))])
