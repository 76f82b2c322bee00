# SPDX-License-Identifier: Apache-2.0
"""One run of the Kalman filter: a state, its propagator, and the sources that feed it."""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import ANNEALING, Update, stack, update
from lqlc_ros.estimation.propagation.interface import (
    CLOCK,
    KNOWN_YAW,
    POSITION,
    Interval,
    Propagator,
)
from lqlc_ros.estimation.sources.gnss.epoch import Epoch
from lqlc_ros.estimation.sources.gnss.tuning import TUNING
from lqlc_ros.estimation.sources.inertial.propagator import Strapdown
from lqlc_ros.estimation.sources.interface import SensorSource, Vehicle
from lqlc_ros.estimation.sources.registry import EPOCH_SOURCES, SENSORS
from lqlc_ros.estimation.sources.stream import HORIZON_NS
from lqlc_ros.gnss.constants import Array

PROPAGATOR: Callable[[], Propagator] = Strapdown

_NUMBERS = itertools.count()

EpochNear: TypeAlias = Callable[[Array], Epoch]  # it is linearised at the predicted position


class Step(NamedTuple):
    """One epoch of one hypothesis: all that the outputs and the smoother need."""

    hypothesis: int  # the same for all steps of one
    epoch: Epoch
    update: Update
    sensors: tuple[str, ...]
    before: tuple[Update, ...]  # the steps without satellites since the last epoch


class Hypothesis:
    """Steps with or without satellites.

    Attributes:
        sensors: Each one's source, by name.
        unaided_s: The time so far in which no sensor could dead-reckon.
        yaw_rad: The vehicle's; while none is known, a guess that turns with the vehicle.
    """

    def __init__(self, yaw_rad: float = 0.0) -> None:
        """Start with no blocks; `place` gives it a position."""
        self.state, self.unaided_s, self.yaw_rad = State(), 0.0, yaw_rad
        self.sensors: dict[str, SensorSource] = {}

    def clone(self) -> 'Hypothesis':
        """Copy the motion and all that is known of the sensors, but not the signals' errors."""
        twin = Hypothesis(self.yaw_rad)
        twin.axes, twin.unaided_s = self.axes, self.unaided_s
        twin.propagator = copy.copy(self.propagator)
        twin.sensors = {name: copy.copy(source) for name, source in self.sensors.items()}
        blocks = [name for source in self.sensors.values() for name in source.blocks]
        twin.state = self.state.marginal({*self.propagator.blocks, *blocks})
        return twin

    def place(self, fix_m: Array, clock_m: Array, interval: Interval, epoch: EpochNear) -> None:
        """Start the motion afresh from a single-point fix, and update with its epoch."""
        self.propagator: Propagator = PROPAGATOR()
        self.propagator.start(self.state, interval)
        self._number, self._epoch_sources = next(_NUMBERS), [kind() for kind in EPOCH_SOURCES]
        self.state.add(POSITION, fix_m, TUNING.unknown_sigma_m)
        self.state.add(CLOCK, clock_m, TUNING.unknown_sigma_m)
        self.advance(interval._replace(dt_s=0.0), epoch)

    def advance(self, interval: Interval, epoch_near: EpochNear) -> None:
        """Go on to an epoch, and update with it. The sensors get steps of their own in a gap."""
        *earlier, last = split(interval) if interval.windows else [interval]
        before = tuple(map(self.coast, earlier))
        self._propagate(last)
        epoch = epoch_near(self.state[POSITION])
        self.axes: Array = epoch.axes
        done = self._update(last, epoch, ANNEALING)
        self.step = Step(self._number, epoch, done, tuple(self.sensors), before)

    def coast(self, interval: Interval, annealing: Sequence[float] = ANNEALING) -> Update:
        """Take a step with no epoch."""
        self._propagate(interval)
        return self._update(interval, None, annealing)

    def _propagate(self, interval: Interval) -> None:
        self.state = copy.copy(self.state)  # the last step keeps its own
        self.state.begin_step(interval.dt_s)
        if interval.dt_s:
            self.propagator.propagate(self.state, interval)

    def _update(self, interval: Interval, epoch: Epoch | None, powers: Sequence[float]) -> Update:
        state = self.state
        if len(self.sensors) < len(interval.windows):
            self.sensors = {x: self.sensors.get(x) or SENSORS[x].source() for x in interval.windows}
        offered = {name: x.measure(interval, epoch, state) for name, x in self.sensors.items()}
        if epoch:
            offered = {x.name: x.measure(epoch, state) for x in self._epoch_sources} | offered
        measured = {name: rows for name, rows in offered.items() if rows}
        rows, predicted = stack(state, measured), state.covariance
        correction = update(state, rows, powers)
        done = Update(predicted, rows, correction, state)
        for name, own in measured.items():
            if own.review:
                own.review(done.residual_of(rows.parts[name]))
        if epoch:
            for name, source in self.sensors.items():
                part = rows.parts.get(name)
                source.review(epoch, state, correction.residual[part.rows] if part else None)
        if epoch and interval.dt_s:
            steady = {x.clock for x in measured.values()} - (rows.jumped & {CLOCK})
            self.propagator.learn(state, correction.gradient, correction.error, steady)
        vehicle = vehicle_in(state, self.sensors, 1.0)
        self.unaided_s += interval.dt_s * (not vehicle.is_dead_reckoning)
        if self.sensors:
            state.label(KNOWN_YAW, (vehicle.yaw_rad, vehicle.yaw_variance))
        if not math.isnan(vehicle.yaw_rad):
            self.yaw_rad = vehicle.yaw_rad
        elif interval.dt_s:
            self.yaw_rad = vehicle.guess.after(self.yaw_rad)
        return done


def vehicle_in(state: State, sensors: Iterable[str], variance_factor: float) -> Vehicle:
    """What the first of the sensors says of the vehicle, with the mean heading of all.

    An IMU that navigates has the others in it already. One that does not adds only its tilt.
    """
    said = {name: SENSORS[name].vehicle(state, variance_factor) for name in sensors}
    imu = said.pop('imu', Vehicle())
    if not (said and math.isnan(imu.yaw_rad)):
        return imu
    vehicle = functools.reduce(_with_heading_of, said.values())
    guess = imu.guess if imu.tilt and math.isnan(vehicle.guess.yaw_rad) else vehicle.guess
    is_dead_reckoning = vehicle.is_dead_reckoning or imu.is_dead_reckoning
    return vehicle._replace(tilt=imu.tilt, guess=guess, is_dead_reckoning=is_dead_reckoning)


def _with_heading_of(first: Vehicle, other: Vehicle) -> Vehicle:
    if math.isnan(first.yaw_rad + other.yaw_rad):
        surer = min(first, other, key=lambda x: x.yaw_variance)
        return first._replace(yaw_rad=surer.yaw_rad, yaw_variance=surer.yaw_variance)
    apart_rad = math.remainder(other.yaw_rad - first.yaw_rad, math.tau)
    gain = first.yaw_variance / (first.yaw_variance + other.yaw_variance)
    # Headings that disagree are no surer together than their spread.
    variance = (1 - gain) * max(first.yaw_variance, gain * apart_rad**2)
    return first._replace(yaw_rad=first.yaw_rad + gain * apart_rad, yaw_variance=variance)


def split(interval: Interval) -> Iterator[Interval]:
    """Cut a long interval into seconds. All but the last end a fusion horizon before its end."""
    count = int(min(interval.dt_s - HORIZON_NS * 1e-9, interval.settings.odometry_max_coast_s))
    for _ in range(count):
        left_s = interval.dt_s - 1.0
        end = interval.end.after(-round(left_s * 1e9))
        yield interval._replace(dt_s=1.0, end=end, before_epoch_s=left_s)
        interval = interval._replace(dt_s=left_s, starts_at_epoch=False)
    yield interval
