# SPDX-License-Identifier: Apache-2.0
"""A reference trajectory, and the choices that a file may leave open."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lqlc_ros.errors import InputError
from lqlc_ros.formats.unused import note_unused
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import from_llh

# Time, three coordinates, heading, roll and pitch.
Sample = tuple[float, float, float, float, float, float, float]
NO_ATTITUDE = math.nan, math.nan, math.nan


class TruthOptions(NamedTuple):
    """What the user says about the truth, or about a track to score."""

    time_scale: str | None = None  # 'utc' or 'gps'
    topic: str | None = None
    columns: tuple[str, ...] = ()
    flag: str = '--truth'  # for the remedies in errors; empty for a table that has no options


class Truth(NamedTuple):
    """Samples in time order. A fixed point is one sample at time NaN."""

    time_s: Array  # GPS time; under one week if the source has no week number
    ecef_m: Array
    heading_deg: Array
    description: str
    is_time_of_day: bool = False  # the times are UTC seconds from an unknown midnight
    tilt_deg: Array | None = None  # roll, right side down, and pitch, nose up


def is_near_zero(lat_deg: float, lon_deg: float) -> bool:
    """Tell a point of a track, such as a simulator's, for which 0, 0 is a place and no blank."""
    return 0 < abs(lat_deg) + abs(lon_deg) < 1


def from_samples(samples: Iterable[Sample], description: str, *, ecef: bool = False) -> Truth:
    """Sort samples; of two at one time the first stays.

    Raises:
        InputError: There are none.
    """
    table = np.fromiter((value for sample in samples for value in sample), float).reshape(-1, 7)
    if not len(table):
        raise InputError(f'{description}: it holds no position. Check the file.')
    first = np.unique(table[:, 0], return_index=True)[1]
    note_unused(description, 'samples', {'repeats of a time': len(table) - len(first)})
    table = table[first]
    points_m = table[:, 1:4] if ecef else from_llh(table[:, 1:4])
    return Truth(table[:, 0], points_m, table[:, 4], description, tilt_deg=table[:, 5:])
