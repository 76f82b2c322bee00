# SPDX-License-Identifier: Apache-2.0
"""One line of the report."""

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import NamedTuple

from lqlc_ros.check.tuning import TUNING


class Level(Enum):
    """How grave a finding is, with its word in the report."""

    OK = 'ok'
    NOTE = 'note'
    FAULT = 'FAULT'


class Finding(NamedTuple):
    """A figure with its cause and remedy, and the parameters that it calls for."""

    level: Level
    text: str
    parameters: Mapping[str, object] = {}


def ok(text: str) -> Finding:
    """A finding that something is as it should be."""
    return Finding(Level.OK, text)


def note(text: str, parameters: Mapping[str, object] | None = None) -> Finding:
    """A finding that something could be better, or could not be judged."""
    return Finding(Level.NOTE, text, parameters or {})


def fault(text: str, parameters: Mapping[str, object] | None = None) -> Finding:
    """A finding that something must be mended."""
    return Finding(Level.FAULT, text, parameters or {})


def fault_if(
    is_grave: object, text: str, parameters: Mapping[str, object] | None = None
) -> Finding:
    """A fault if `is_grave` is true, and otherwise a note."""
    return (fault if is_grave else note)(text, parameters)


def is_sound(findings: Iterable[Finding]) -> bool:
    """Tell whether none of the findings is a fault."""
    return all(x.level != Level.FAULT for x in findings)


def lasts(count: float, total: float) -> bool:
    """Tell whether something came too often to be a moment's trouble."""
    return count >= TUNING.lasting_count and count > TUNING.lasting_share * total
