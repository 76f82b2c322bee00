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


class Sample(NamedTuple):
    """One point of a reference trajectory, with NaN for an angle that is not given."""

    time_s: float
    position: tuple[float, float, float]  # latitude, longitude (deg) and height (m), or ECEF (m)
    heading_deg: float = math.nan
    roll_deg: float = math.nan
    pitch_deg: float = math.nan


class TruthOptions(NamedTuple):
    """What the user says about the truth, or about a track to score."""

    time_scale: str | None = None  # 'utc' or 'gps'
    topic: str | None = None
    columns: tuple[str, ...] = ()
    flag: str = '--truth'  # the stem of the options that errors suggest


class Truth(NamedTuple):
    """Samples in time order. A fixed point is one sample at time NaN."""

    time_s: Array  # GPS time; under one week if the source has no week number
    ecef_m: Array
    heading_deg: Array
    description: str
    is_time_of_day: bool = False  # the times are UTC seconds from an unknown midnight
    tilt_deg: Array | None = None  # roll, right side down, and pitch, nose up


def is_near_zero(lat_deg: float, lon_deg: float) -> bool:
    """Tell whether a point is near 0, 0. In such a track, zeros are a place and not a blank."""
    return 0 < abs(lat_deg) + abs(lon_deg) < 1


def from_samples(samples: Iterable[Sample], description: str, *, ecef: bool = False) -> Truth:
    """Sort samples; of two at one time the first stays.

    Raises:
        InputError: There are none.
    """
    rows = ((x.time_s, *x.position, x.heading_deg, x.roll_deg, x.pitch_deg) for x in samples)
    table = np.fromiter((value for row in rows for value in row), float).reshape(-1, 7)
    if not len(table):
        raise InputError(f'{description}: it holds no position. Check the file.')
    first = np.unique(table[:, 0], return_index=True)[1]
    note_unused(description, 'samples', {'repeats of a time': len(table) - len(first)})
    table = table[first]
    points_m = table[:, 1:4] if ecef else from_llh(table[:, 1:4])
    return Truth(table[:, 0], points_m, table[:, 4], description, tilt_deg=table[:, 5:])
