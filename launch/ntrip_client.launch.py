# SPDX-License-Identifier: Apache-2.0
"""Included by ntrip.launch.xml: start ntrip_source with that file's arguments.

XML would hand a password such as 0815 or 1e5 to the client as a number, which it refuses.
"""

import atexit
import json
from tempfile import NamedTemporaryFile
from typing import Any

from launch.actions import OpaqueFunction
from launch.conditions import evaluate_condition_expression
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription

_RETRY_S = 10  # casters ban clients that knock more often


def _client(context: Any) -> list[Node]:
    given = context.launch_configurations
    if not given['host'] or '/' in given['host'] or not given['port'].isdecimal():
        raise ValueError('give the caster as in host:=caster.example port:=2101 mountpoint:=BASE')
    values = {
        'host': given['host'],
        'port': int(given['port']),
        'mountpoint': given['mountpoint'].lstrip('/'),
        'authenticate': bool(given['username']),
        'username': given['username'],
        'password': given['password'] or 'none',  # some casters want one, but take any
    }
    # JSON is YAML with every text in quotes. Only its owner can read the file.
    file = NamedTemporaryFile('w', encoding='utf-8', suffix='.yaml')  # noqa: SIM115
    atexit.register(file.close)
    json.dump({'/**': {'ros__parameters': values}}, file, ensure_ascii=False)
    file.flush()
    reports = evaluate_condition_expression(context, [LaunchConfiguration('send_position')])
    client = Node(
        package='lqlc_ros',
        executable='ntrip_source',
        name='ntrip_client',
        namespace=given['namespace'],
        output='screen',
        parameters=[file.name, *filter(None, [given['client_params_file']])],
        remappings=[
            # ublox_dgnss publishes the receiver's own output on `rtcm`, and listens here.
            ('rtcm', 'ntrip_client/rtcm'),
            ('nmea', 'lqlc/gga' if reports else 'ntrip_client/nmea'),
        ],
        respawn=True,  # should ntrip_client's library fail
        respawn_delay=float(_RETRY_S),
    )
    return [client]


def generate_launch_description() -> LaunchDescription:
    """Start the client once the arguments are known."""
    return LaunchDescription([OpaqueFunction(function=_client)])
