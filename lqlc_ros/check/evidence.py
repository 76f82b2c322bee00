# SPDX-License-Identifier: Apache-2.0
"""Gather the figures of a stretch of a recording, from the engine's inputs and its solutions."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lqlc_ros.advice.base import BaseChanges
from lqlc_ros.advice.heading import HeadingTally
from lqlc_ros.advice.inertial import ImuTally
from lqlc_ros.advice.odometry import OdometryTally
from lqlc_ros.advice.receiver import ScaleWatch, SourceWatch, far_off_satellites
from lqlc_ros.advice.rtk import ObstacleTally
from lqlc_ros.estimation.results import BaseReport, Solutions, Use
from lqlc_ros.estimation.sources.heading.samples import HeadingSample
from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.wheels.samples import GyroSample, WheelSample
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.ephemeris import NavigationRecord
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.signals import BANDS
from lqlc_ros.gnss.time import unix_ns
from lqlc_ros.items import FromBase, Item, ReceiverFix
from lqlc_ros.navdata import Subframe
from lqlc_ros.settings import Settings

_STRONGEST = 3  # so many satellites are high in the sky at any time


class Series:
    """One sensor's samples, as stamps and a row of values for each."""

    def __init__(self) -> None:
        """Start with none."""
        self.is_gps_time = False
        self._stamps_ns, self._values = array('q'), array('d')

    def __len__(self) -> int:
        """Count the samples."""
        return len(self._stamps_ns)

    def add(self, sample: Any, *values: float) -> None:
        """Take a sample, and those of its values that are kept."""
        self.is_gps_time = getattr(sample, 'is_gps_time', False)
        self._stamps_ns.append(sample.stamp_ns)
        self._values.extend(values)

    @property
    def stamps_ns(self) -> Array:
        """The samples' stamps, in the order of arrival."""
        return np.array(self._stamps_ns, np.int64)

    @property
    def values(self) -> Array:
        """The kept values, with a row for each sample."""
        return np.array(self._values).reshape(len(self), -1)


class Tracked:
    """How many measurements of each kind a receiver gave, by constellation and band."""

    def __init__(self) -> None:
        """Start with none."""
        self.ranges, self.phases, self.dopplers = np.zeros((3, len(System), BANDS), int)
        self.times_s: list[float] = []

    def add(self, epochs: Epochs) -> None:
        """Take some epochs."""
        seen = epochs.observations.ravel()
        self.times_s += epochs.time_s[epochs.header['week'] > 0].tolist()
        for counts, name in (
            (self.ranges, 'range_m'),
            (self.phases, 'phase_cycles'),
            (self.dopplers, 'doppler_hz'),
        ):
            np.add.at(counts, system_of(seen['sat']), np.abs(seen[name]) > 0)


class Evidence:
    """The figures of the examined stretch, by which the checks judge.

    Attributes:
        sensors: The samples, under `odometry`, `gyro`, `imu` and `heading`.
        reports: Each sensor's reports, in order.
        disagreeing: The epochs in which each complaint about a kind of measurement held.
        navigation: The number of subframes and ephemerides among the measurements.
        last_own_fix_s: The second of the week of the receiver's last NAV-PVT.
    """

    def __init__(self, settings: Settings) -> None:
        """Start with nothing."""
        self.settings = settings
        self.rover, self.base = Tracked(), Tracked()
        self.navigation, self.last_own_fix_s = 0, np.nan
        self.sensors: dict[str, Series] = defaultdict(Series)
        self.mounting = Mounting(None)
        self.reports: dict[str, list[Any]] = defaultdict(list)
        self.odometry, self.imu, self.heading = OdometryTally(), ImuTally(), HeadingTally()
        self.obstacles, self.scales = ObstacleTally(), ScaleWatch()
        self.far_off_m: dict[int, float] = {}
        self.disagreeing: Counter[str] = Counter()
        self.base_changes: list[str] = []
        self._sources, self._changes = SourceWatch(), BaseChanges()
        self._columns: dict[str, list[Array]] = defaultdict(list)
        self._base_reports: list[BaseReport] = []

    def __getitem__(self, name: str) -> Array:
        """The column of this name, which has a figure for each epoch."""
        return np.concatenate(self._columns[name])

    @property
    def epochs(self) -> int:
        """The number of epochs that were solved."""
        return sum(map(len, self._columns['outcome']))

    @property
    def span_s(self) -> float:
        """The time from the first dated epoch to the last."""
        return self.rover.times_s[-1] - self.rover.times_s[0] if self.rover.times_s else 0.0

    @property
    def epoch_s(self) -> float:
        """The time that one epoch stands for: their mean interval, but at most a second."""
        return min(self.span_s / self.epochs, 1.0)

    @property
    def base_report(self) -> BaseReport | None:
        """The base at the epochs that have a fix of their own; `base_time_s` dates them."""
        parts = zip(*self._base_reports, strict=True)
        return BaseReport(*map(np.concatenate, parts)) if self._base_reports else None

    def watch(self, items: Iterable[Item]) -> Iterator[Item]:
        """Pass the engine's items on, and note what each holds."""
        for item in items:
            if isinstance(item, ImuSample):
                self.sensors['imu'].add(item, *item.force_mps2, *item.rate_radps)
            elif isinstance(item, WheelSample):
                self.sensors['odometry'].add(item, item.speed_mps, item.yaw_rate_radps)
            elif isinstance(item, GyroSample):
                self.sensors['gyro'].add(item, item.yaw_rate_radps)
            elif isinstance(item, HeadingSample):
                self.sensors['heading'].add(item, item.yaw_rad)
            elif isinstance(item, Mounting):
                self.mounting = item
            elif isinstance(item, Subframe | NavigationRecord):
                self.navigation += 1
            elif isinstance(item, ReceiverFix):
                self.last_own_fix_s = item.tow_s
            elif isinstance(item, FromBase) and isinstance(item.item, Epochs):
                self.base.add(item.item)
            elif isinstance(item, Epochs):
                self.rover.add(item)
                self._add_strengths(item)
            yield item

    def _add_strengths(self, epochs: Epochs) -> None:
        seen = epochs.observations
        cn0_dbhz = np.where(seen['range_m'] > 0, np.nan_to_num(seen['cn0_dbhz']), 0.0)
        by_band = np.concatenate([cn0_dbhz, cn0_dbhz.max(axis=2, keepdims=True)], axis=2)
        top = np.sort(by_band, axis=1)[:, -_STRONGEST:]
        # A column for each band, and a last one for each satellite's best.
        self._keep(strongest_dbhz=top.sum(axis=1) / (top > 0).sum(axis=1).clip(1))
        self._keep(tracked=(seen['range_m'] > 0).any(axis=2).sum(axis=1))

    def add(self, block: Solutions) -> None:
        """Take the engine's solutions."""
        header, fix, signals = block.header, block.fix, block.signals
        time_s = block.time_s
        utc_s = np.array([unix_ns(*x[:3]) * 1e-9 if x[0] else np.nan for x in header.tolist()])
        is_stamped = (header['stamp_ns'] > 0) & (self.settings.stamp_source != 'gnss')
        stamp_s = header['stamp_ns'] * 1e-9 - self.settings.stamp_latency_s
        systems = system_of(signals.sat)[..., None] == np.arange(len(System))
        self._keep(
            time_s=time_s,
            stamp_s=np.where(is_stamped, stamp_s, utc_s),
            delay_s=np.where(is_stamped, stamp_s - utc_s, np.nan),
            outcome=fix.outcome,
            mode=block.best.mode,
            speed_mps=np.hypot(*fix.velocity_mps[:, :2].T),
            course_rad=np.arctan2(fix.velocity_mps[:, 1], fix.velocity_mps[:, 0]),
            orbitless=(systems & (signals.use == Use.NO_EPHEMERIS)[..., None]).sum(axis=1),
            used_by_system=(systems & (signals.use == Use.USED)[..., None]).sum(axis=1),
        )
        if block.base and (rows := fix.has_fix).any():
            self._base_reports.append(BaseReport(*(x[rows] for x in block.base)))
            self._keep(base_time_s=time_s[rows], base_used=fix.n_used[rows])
        self.base_changes += self._changes.add(block)
        for name, reports in block.sensors.items():
            self.reports[name] += filter(None, reports)
        for tally in (self.odometry, self.imu, self.heading, self.obstacles, self.scales):
            tally.add(block)
        self._sources.add(block)
        self.disagreeing.update(dict.fromkeys(self._sources.complaints(), len(header)))
        self.far_off_m.update(far_off_satellites(block))

    def _keep(self, **columns: Array) -> None:
        for name, values in columns.items():
            self._columns[name].append(values)

    def aligned(self, series: Series) -> tuple[Array, Array, Array]:
        """A sensor's rising stamps in seconds, its values, and the epochs' times on its clock."""
        stamps_s, first = np.unique(series.stamps_ns * 1e-9, return_index=True)
        return stamps_s, series.values[first], self['time_s' if series.is_gps_time else 'stamp_s']

    def at_epochs(self, series: Series) -> Array:
        """Interpolate a sensor's values to the epochs; NaN where it has no sample within 1 s."""
        stamps_s, samples, wanted_s = self.aligned(series)
        values = np.column_stack([np.interp(wanted_s, stamps_s, x) for x in samples.T])
        values[stamps_s.searchsorted(wanted_s - 1) == stamps_s.searchsorted(wanted_s + 1)] = np.nan
        return values
