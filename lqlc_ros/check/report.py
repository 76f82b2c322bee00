# SPDX-License-Identifier: Apache-2.0
"""Run every part's check, and word the result."""

import textwrap
from collections.abc import Callable, Iterator
from typing import TypeAlias

from lqlc_ros.check.antenna import check_antenna, check_interference
from lqlc_ros.check.base import check_base
from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence
from lqlc_ros.check.findings import Finding, Level
from lqlc_ros.check.heading import check_heading
from lqlc_ros.check.imu import check_imu
from lqlc_ros.check.receiver import check_receiver
from lqlc_ros.check.transforms import check_transforms
from lqlc_ros.check.wheels import check_wheels
from lqlc_ros.files.parameter_files import format_parameter_file

Report: TypeAlias = dict[str, list[Finding]]

_PARTS: dict[str, Callable[[Evidence, Context], Iterator[Finding]]] = {
    'receiver': check_receiver,
    'antenna': check_antenna,
    'interference': check_interference,
    'base': check_base,
    'wheels': check_wheels,
    'IMU': check_imu,
    'heading': check_heading,
    'transforms': check_transforms,
}
_INDENT = 9


def judge(evidence: Evidence, context: Context) -> Report:
    """Gather the findings of each part that the set-up has."""
    findings = {name: list(check(evidence, context)) for name, check in _PARTS.items()}
    return {name: found for name, found in findings.items() if found}


def count_faults(report: Report) -> int:
    """Count the findings that must be mended."""
    return sum(x.level == Level.FAULT for found in report.values() for x in found)


def recommended(report: Report) -> dict[str, object]:
    """Gather the parameters. Of two values for one, the later part's is the better founded."""
    return {k: v for found in report.values() for x in found for k, v in x.parameters.items()}


def parameter_file(report: Report) -> str:
    """Write the recommended parameters as a ROS parameter file."""
    return format_parameter_file(recommended(report), 'Recommended parameters')


def report_text(report: Report, width: int | None) -> str:
    """Lay the report out. With no width, each finding keeps to one line, for searching."""
    lines = []
    for name, found in report.items():
        lines.append(name)
        for finding in found:
            line = f'  {finding.level.value}'.ljust(_INDENT) + finding.text
            lines += (
                textwrap.wrap(line, width, subsequent_indent=' ' * _INDENT) if width else [line]
            )
    faults = count_faults(report)
    verdict = f'Found {faults} fault{"s" * (faults > 1)}.' if faults else 'Nothing needs mending.'
    if any(name.endswith('.topic') for name in recommended(report)):
        verdict += ' Some topics were not judged: check again with these parameters.'
    ending = parameter_file(report) if recommended(report) else 'No parameter needs to be set.\n'
    return '\n'.join([*lines, '', verdict, '', ending])
