# SPDX-License-Identifier: Apache-2.0
"""The commands' arguments."""

import argparse
import datetime
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lqlc_ros import __version__


def _within(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    """Make an argument type for a number from `low` to `high`."""

    def convert(text: str) -> float:
        try:
            if low <= kind(text) <= high:
                return kind(text)
        except ValueError:
            pass
        noun = 'whole number' if kind is int else 'number'
        raise argparse.ArgumentTypeError(f"'{text}' is not a {noun} from {low:g} to {high:g}")

    return convert


def _triple(*limits: float) -> Callable[[str], tuple[float, ...]]:
    """Make an argument type for three numbers, each no larger in size than its limit."""

    def convert(text: str) -> tuple[float, ...]:
        parts = text.split(',')
        if len(parts) != len(limits):
            raise argparse.ArgumentTypeError(f"'{text}' is not three numbers with commas between")
        return tuple(_within(float, -most, most)(x) for x, most in zip(parts, limits, strict=True))

    return convert


def _date(text: str) -> datetime.date:
    try:
        if (
            datetime.date(1980, 1, 6) <= (day := datetime.date.fromisoformat(text))
            and day.year < 2130
        ):
            return day
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a day as YYYY-MM-DD, from 1980 to 2129")


def _command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    # Lets a southern point such as -33.9,151.2,40, and columns such as -,lat, pass as values.
    parser._negative_number_matcher = re.compile(r'-(\.?\d|,)')  # noqa: SLF001
    return parser


def _add_inputs(parser: argparse.ArgumentParser, count: str = '+') -> None:
    add = parser.add_argument
    add('inputs', nargs=count, type=Path, metavar='INPUT',
        help='UBX logs, RINEX or RTCM 3 files, or ROS bags, in time order')  # fmt: skip
    add('--nav', action='append', default=[], type=Path, metavar='FILE',
        help='load navigation data first, from RINEX, RTCM, UBX or a bag; repeatable')  # fmt: skip
    add('--date', type=_date, metavar='YYYY-MM-DD',
        help='the day on which an RTCM file starts, where it does not say')  # fmt: skip
    add('--topic', help='the measurement topic, for a bag with several receivers')
    add('--params', action='append', default=[], type=Path, metavar='FILE',
        help='a ROS parameter file')  # fmt: skip
    add('-p', '--param', action='append', default=[], dest='assignments', metavar='NAME:=VALUE',
        help='set one parameter; repeatable')  # fmt: skip


def _add_aids(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('--base', action='append', default=[], type=Path, metavar='FILE',
        help="a base station's RTCM 3, RINEX, UBX or bag; repeatable")  # fmt: skip
    parser.add_argument('--odometry', type=Path, metavar='FILE',
        help='a CSV with gps_tow_s, speed_mps and yaw_rate_radps, for the filter')  # fmt: skip
    parser.add_argument('--heading', type=Path, metavar='FILE',
        help='a CSV with gps_tow_s and heading_deg, or a UBX log with NAV-RELPOSNED, for the '
        'filter')  # fmt: skip
    parser.add_argument('--imu', type=Path, metavar='FILE',
        help='a CSV with gps_tow_s, ax_mps2, ay_mps2, az_mps2, gx_radps, gy_radps and gz_radps, '
        'for the filter')  # fmt: skip


def _add_truth(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group('truth').add_argument
    add('--truth', help='a CSV, NMEA, UrbanNav or .pos file, a bag, an input topic, or LAT,LON,H')
    add('--truth-topic', metavar='TOPIC', help='the NavSatFix topic in the truth or input bag')
    add('--truth-time', choices=('utc', 'gps'), type=str.lower,
        help='the time scale, where the truth does not say')  # fmt: skip
    add('--truth-columns', default='', metavar='A,B,...',
        help='column names, in place of the heading; - skips one')  # fmt: skip
    add('--truth-offset', type=_within(float, -5e9, 5e9), default=0.0, metavar='S',
        help="seconds to add to the truth's times")  # fmt: skip
    add('--truth-shift', type=_triple(1e4, 1e4, 1e4), default=(0.0, 0.0, 0.0), metavar='E,N,U',
        help="metres east, north and up to add to the truth's positions")  # fmt: skip
    add('--tolerance', type=_within(float, 0, 3600), default=1.0, metavar='S',
        help='interpolate only between samples this near (default 1)')  # fmt: skip
    add('--lever-arm', type=_triple(100, 100, 100), default=(0.0, 0.0, 0.0), metavar='F,L,U',
        help="the antenna's metres forward, left and up from the truth's point")  # fmt: skip


def _add_solve(commands: Any) -> None:
    parser = _command(commands, 'solve', 'Compute a fix for every epoch.')
    _add_inputs(parser)
    _add_aids(parser)
    add = parser.add_argument
    add('--filtered', action='store_true',
        help="write the filter's output, as --odometry, --heading and --imu do")  # fmt: skip
    add('--smoothed', action='store_true', help="write the smoother's, which uses later epochs too")
    add('-o', '--output', action='append', default=[], type=Path, metavar='OUT',
        help='.csv, .kml, .pos, .gpx, .tum, .mcap or .db3; repeatable (default: CSV on '
        'stdout)')  # fmt: skip
    add('--format', choices=('csv', 'kml', 'pos', 'gpx', 'tum', 'bag'),
        help='use this whatever the ending; bag writes a ROS 2 bag folder')  # fmt: skip


def _add_check(commands: Any) -> None:
    parser = _command(commands, 'check', 'Name what is wrong with the set-up behind a recording.')
    _add_inputs(parser)
    _add_aids(parser)
    add = parser.add_argument
    add('--whole', action='store_true',
        help='examine all of a long recording, not only its start')  # fmt: skip
    add('-o', '--output', type=Path, metavar='YAML', help='write the recommended parameters')


def _add_evaluate(commands: Any) -> None:
    parser = _command(commands, 'evaluate', "Compare the estimators and the receiver's own fix.")
    _add_inputs(parser)
    _add_aids(parser)
    _add_truth(parser)
    add = parser.add_argument
    add('--compare', action='append', default=[], metavar='SETTINGS',
        help="add a method: a parameter file, or 'name:=value name:=value'")  # fmt: skip
    add('--truth-sigma', type=_within(float, 0, 100), default=0.0, metavar='M',
        help="the truth's own error on each horizontal axis, for the ellipse")  # fmt: skip
    add('-o', '--output', '--html', type=Path, metavar='HTML', help='write the report')
    add('--json', type=Path, metavar='FILE', help='write all figures as JSON')
    add = parser.add_argument_group("other programs' tracks").add_argument
    add('--track', action='append', default=[], metavar='FILE',
        help='score it beside ours; any format that --truth takes; repeatable')  # fmt: skip
    add('--track-topic', metavar='TOPIC', help='as --truth-topic')
    add('--track-time', choices=('utc', 'gps'), type=str.lower, help='as --truth-time')
    add('--track-columns', default='', metavar='A,B,...', help='as --truth-columns')


def _add_fit(commands: Any) -> None:
    parser = _command(
        commands, 'fit', "Fit the paper's error models and a scale per constellation."
    )
    _add_inputs(parser)
    _add_truth(parser)
    add = parser.add_argument
    add('-o', '--output', type=Path, metavar='YAML', help='write a parameter file for the node')
    add('--plot', type=Path, metavar='PNG', help='draw the fitted densities')
    add('--json', type=Path, metavar='FILE', help='write the fits as JSON')


def _add_study(commands: Any) -> None:
    parser = _command(commands, 'study', "Run the paper's Monte Carlo studies on one epoch.")
    _add_inputs(parser, '*')
    add = parser.add_argument
    add('--epoch', type=_within(int, 0, 1e9), metavar='N',
        help='which epoch, from 0 (default: the one with most satellites)')  # fmt: skip
    add('--scale', type=_within(float, 0.01, 1000), default=9.52, metavar='M',
        help="the true logistic scale (default 9.52, the paper's light urban fit)")  # fmt: skip
    add('--runs', type=_within(int, 10, 1e6), default=5000, help='per ratio (default 5000)')
    add('--seed', type=_within(int, 0, 2**63), default=0)
    add('-o', '--output', type=Path, metavar='FOLDER', help='write plots and JSON here')


def _add_simulate(commands: Any) -> None:
    parser = _command(commands, 'simulate', 'Write a simulated street-canyon drive and its truth.')
    add = parser.add_argument
    add('-o', '--output', type=Path, required=True, metavar='LOG', help='the UBX log')
    add('--truth', type=Path, metavar='CSV', help="default: the log's name with .truth.csv")
    add('--base', type=Path, metavar='FILE',
        help="a base station's RTCM 3; default: the log's name with .base.rtcm3")  # fmt: skip
    add('--odometry', type=Path, metavar='CSV',
        help="wheel speed and yaw rate; default: the log's name with .odometry.csv")  # fmt: skip
    add('--imu', type=Path, metavar='CSV',
        help="a six-axis IMU; default: the log's name with .imu.csv")  # fmt: skip
    add('--imu-rate', type=_within(float, 50, 400), default=100.0, metavar='HZ')
    add('--seed', type=_within(int, 0, 2**63), default=0)
    add('--duration', type=_within(float, 1, 604_800), default=300.0, metavar='S')
    add('--rate', type=_within(float, 0.1, 50), default=1.0, metavar='HZ')
    add('--week', type=_within(int, 1400, 4000), default=2300, help='GPS week of the start')
    add('--tow', type=_within(int, 0, 604_799), default=180_000, help='and its second')
    add('--origin', type=_triple(90, 180, 9000), default=(22.3, 114.17, 10.0), metavar='LAT,LON,H')
    add('--open-sky', action='store_true', help='leave the buildings out')
    add('--tunnel', action='store_true', help='hide all satellites from 100 to 130 s')
    vehicle = parser.add_mutually_exclusive_group().add_argument
    vehicle('--robot', action='store_true', help='a slow robot that reverses and spins, not a car')
    vehicle('--drone', action='store_true', help='a drone that hovers, spins and banks')
    vehicle('--slope', action='store_true', help='a mower on a field that slopes by 15 degrees')
    add('--second-band', action='store_true', help='measure L2C and B2I too')
    add('--active-ionosphere', action='store_true', help='as steep as near the equator')
    add('--base-offset', type=_triple(2e5, 2e5, 5e3), metavar='E,N,U',
        help="the base's place in metres from the start; default: 1 km away")  # fmt: skip


def _add_convert(commands: Any) -> None:
    parser = _command(commands, 'convert', "Turn a UBX log into a ROS 2 bag in a driver's types.")
    add = parser.add_argument
    add('log', type=Path, metavar='LOG')
    add('-o', '--output', type=Path, required=True, metavar='BAG',
        help='a new folder, or one .mcap or .db3 file')  # fmt: skip
    add('--type', choices=('ublox_ubx_msgs', 'ublox_msgs', 'ubx_stream'), default='ublox_ubx_msgs')
    add('--storage', choices=('mcap', 'sqlite3'), default='mcap', help='for a folder')


def build_parser() -> argparse.ArgumentParser:
    """Describe the whole command line."""
    parser = argparse.ArgumentParser(
        prog='lqlc', description='Robust GNSS positioning from recordings. Needs no ROS.'
    )
    parser.add_argument('--version', action='version', version=f'lqlc {__version__}')
    commands = parser.add_subparsers(dest='command', required=True, metavar='COMMAND')
    _add_solve(commands)
    _add_check(commands)
    _add_evaluate(commands)
    _add_fit(commands)
    _add_study(commands)
    _add_simulate(commands)
    _add_convert(commands)
    return parser
