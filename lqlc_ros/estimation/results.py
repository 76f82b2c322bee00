# SPDX-License-Identifier: Apache-2.0
"""What the estimators return. Every array has a leading epoch axis; NaN is "no value"."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from lqlc_ros.estimation.robust.linear import put, take
from lqlc_ros.gnss.constants import LIGHT_MPS, Array
from lqlc_ros.gnss.frames import to_llh
from lqlc_ros.gnss.time import WEEK_S


class Outcome(IntEnum):
    """How an epoch ended. The first two carry a position."""

    FIX = 0
    COASTING = 1
    NO_TIME = 2
    NO_MEASUREMENTS = 3
    NO_EPHEMERIS = 4
    TOO_FEW_SATELLITES = 5
    BAD_GEOMETRY = 6
    NOT_CONVERGED = 7
    IMPLAUSIBLE = 8
    OVER_ALERT_LIMIT = 9
    COASTED_TOO_LONG = 10
    OUT_OF_ORDER = 11


class Use(IntEnum):
    """Whether a signal was used, or why not."""

    USED = 0
    ABSENT = 1
    CONSTELLATION_OFF = 2
    NO_RANGE = 3
    NO_EPHEMERIS = 4
    UNHEALTHY = 5
    WEAK_SIGNAL = 6
    LOW_ELEVATION = 7
    FAR_OFF = 8
    NO_FIX = 9


class Mode(IntEnum):
    """What a base station added to a position."""

    SINGLE = 0
    DIFFERENTIAL = 1
    FLOAT = 2
    FIXED = 3


class BaseState(IntEnum):
    """How the base station stood at an epoch. The first four correct it."""

    USABLE = 0
    APPROXIMATE_POSITION = 1
    FAR_AWAY = 2
    DOUBTFUL_POSITION = 3
    NO_OBSERVATIONS = 4
    OTHER_TIME = 5
    TOO_OLD = 6
    NO_POSITION = 7
    WRONG_POSITION = 8
    TOO_FAR_AWAY = 9
    OWN_OUTPUT = 10
    FEW_COMMON_SATELLITES = 11
    NOT_SURVEYED = 12


class Obstacle(IntEnum):
    """What kept the filter from fixing the integers at an epoch that a base corrects."""

    NONE = 0
    FEW_SIGNALS = 1
    OPEN_HALF_CYCLES = 2
    SLIPS = 3
    IONOSPHERE = 4
    DISTANCE = 5
    NOISE = 6


MODE_NAMES = tuple(mode.name.lower() for mode in Mode)
QUALITY_NAMES = (*MODE_NAMES, 'coasting')
OUTCOME_NAMES = tuple(outcome.name.lower() for outcome in Outcome)
USE_NAMES = tuple(use.name.lower() for use in Use)


class Track(NamedTuple):
    """Positions and velocities. Vectors and covariances are east, north, up."""

    outcome: Array
    ecef_m: Array
    llh: Array  # latitude and longitude in degrees, ellipsoidal height in metres
    covariance_m2: Array
    velocity_mps: Array
    velocity_covariance: Array  # (m/s) squared
    hpl_m: Array
    n_used: Array  # satellites
    systems: Array  # bit n is set if `System` n was used
    mode: Array
    heading_deg: Array  # the vehicle's, clockwise from north; it needs another sensor
    heading_sd_deg: Array
    roll_deg: Array  # right side down; like the pitch, it needs an IMU
    pitch_deg: Array  # nose up
    roll_sd_deg: Array
    pitch_sd_deg: Array

    @classmethod
    def blank(cls, outcome: Array) -> 'Track':
        """Make a track of these outcomes, with no figures yet."""
        count = len(outcome)
        shapes = (3,), (3,), (3, 3), (3,), (3, 3), ()
        figures = [np.full((count, *shape), np.nan) for shape in shapes]
        counts, angles = np.zeros((3, count), int), np.full((6, count), np.nan)
        return cls._make([outcome.copy(), *figures, *counts, *angles])

    @property
    def has_fix(self) -> Array:
        """Which epochs carry a position."""
        return self.outcome <= Outcome.COASTING.value

    @property
    def quality(self) -> Array:
        """What a map should show of each position, as an index of `QUALITY_NAMES`."""
        return np.where(self.outcome == Outcome.COASTING.value, len(Mode), self.mode)

    def blank_failures(self) -> None:
        """Remove every figure from the epochs that have no fix."""
        if (failed := ~self.has_fix).any():
            # The level that raised an alert is worth seeing.
            hpl_m = np.where(self.outcome == Outcome.OVER_ALERT_LIMIT.value, self.hpl_m, np.nan)
            put(self, failed, take(Track.blank(self.outcome)._replace(hpl_m=hpl_m), failed))


class Signals(NamedTuple):
    """The part that each signal played in the per-epoch fix, shape (epochs, signals)."""

    sat: Array
    band: Array
    use: Array
    residual_m: Array  # measured minus predicted
    scale_m: Array
    weight: Array  # 1 for a range that fits, toward 0 for one that is discounted
    leverage: Array
    cn0_dbhz: Array
    direction: Array  # ENU unit vectors
    suspect: Array
    far_off_m: Array  # the error for which a satellite was left out, else zero

    @property
    def elevation_deg(self) -> Array:
        """Angle above the horizon."""
        return np.degrees(np.arcsin(np.minimum(self.direction[..., 2], 1.0)))

    @property
    def azimuth_deg(self) -> Array:
        """Angle from north toward east."""
        return 180 + np.degrees(np.arctan2(-self.direction[..., 0], -self.direction[..., 1]))


class Quality(NamedTuple):
    """Figures about the per-epoch fix."""

    clock_bias_m: Array  # against GPS time, or the first constellation used
    dop: Array  # geometric, position, horizontal, vertical
    iterations: Array
    misfit: Array  # the scale that the residuals show, over the one assumed
    test_statistic: Array
    test_threshold: Array


class SourceReport(NamedTuple):
    """What the filter did with one source's measurements in each epoch."""

    used: Array  # with a weight of 1/2 or more
    down_weighted: Array
    rejected: Array  # with a weight under 1/100
    normalised_innovation: Array  # the median size, over the spread expected; NaN with none


class BaseReport(NamedTuple):
    """The base station at each epoch."""

    state: Array  # `BaseState`
    station: Array  # its RTCM number
    age_s: Array  # the rover's time less that of the base's nearest epoch, used or not
    baseline_m: Array
    common: Array  # satellites with a correction
    offset_m: Array  # ENU, from the base's stated position to where its own ranges put it
    position_m: Array  # the stated one; NaN where it is missing
    lacking_height_m: Array  # its antenna's, if the settings seem to give its marker; else zero

    @property
    def applies(self) -> Array:
        """Which epochs it corrects."""
        return self.state <= BaseState.DOUBTFUL_POSITION.value


class VehiclePose(NamedTuple):
    """The base frame at one sample of the IMU, the odometry or the heading."""

    stamp_ns: int
    ecef_m: Array
    covariance_m2: Array  # ENU
    yaw_rad: float  # anticlockwise from east
    yaw_variance: float
    has_heading: bool  # if not, the yaw is a guess that turns with the vehicle
    speed_mps: float  # these three are corrected for scale and bias
    left_mps: float
    yaw_rate_radps: float
    speed_variance: float
    yaw_rate_variance: float
    # The rest needs an IMU. The angles are ROS's: yaw, then pitch, then roll (REP 103).
    roll_rad: float = 0.0  # right side down
    pitch_rad: float = 0.0  # nose down
    attitude_covariance: Array | None = None  # of turns about east, north and up; none if level
    up_mps: float = 0.0
    roll_rate_radps: float = 0.0  # like the yaw rate and the speeds, in the vehicle's own axes
    pitch_rate_radps: float = 0.0

    @property
    def llh(self) -> Array:
        """Latitude and longitude in degrees, and ellipsoidal height in metres."""
        return to_llh(self.ecef_m)


class Solutions(NamedTuple):
    """The results for a block of epochs."""

    header: Array  # the epochs' `HEADER` records
    fix: Track
    quality: Quality
    signals: Signals
    ionosphere: str
    filtered: Track | None = None
    smoothed: Track | None = None
    sources: Mapping[str, SourceReport] = {}  # empty with no filter
    base: BaseReport | None = None  # none until a base station has sent something
    sensors: Mapping[str, Sequence[Any]] = {}  # each one's report by epoch, or None
    # By epoch, a function that yields the vehicle's poses since the last one, or None.
    poses: Sequence[Callable[[], Iterator[VehiclePose]] | None] = ()
    obstacle: Array | None = None  # `Obstacle`; none without the filter

    def vehicle_poses(self) -> Iterator[VehiclePose]:
        """Yield the pose at each sample, from the last block's end to this one's."""
        for poses in filter(None, self.poses):
            yield from poses()

    @property
    def odometry(self) -> Sequence[Any] | None:
        """The odometry's reports; none until the filter has had some."""
        return self.sensors.get('odometry')

    @property
    def best(self) -> Track:
        """The smoother's track if it ran, else the filter's, else the per-epoch fixes."""
        return self.smoothed or self.filtered or self.fix

    @property
    def correction_age_s(self) -> Array:
        """The age of the corrections in the `best` track; NaN where it has none."""
        return np.where(self.best.mode, self.base.age_s.clip(0) if self.base else 0, np.nan)

    @property
    def time_s(self) -> Array:
        """GPS time by the receiver's clock."""
        return self.header['week'] * WEEK_S + self.header['tow_s']

    @property
    def true_tow_s(self) -> Array:
        """Second of week with the receiver's clock error removed, where it is known."""
        bias_m = self.quality.clock_bias_m
        return self.header['tow_s'] - np.where(np.isnan(bias_m), 0.0, bias_m) / LIGHT_MPS
