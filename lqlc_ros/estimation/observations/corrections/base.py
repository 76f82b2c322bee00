# SPDX-License-Identifier: Apache-2.0
"""What a base station has sent, and which of it is in force at each of the rover's epochs."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.corrections.codes import has_py, with_py
from lqlc_ros.estimation.observations.corrections.tracker import SAME_EPOCH_S, BaseSignals, Tracker
from lqlc_ros.estimation.robust.linear import least_squares, median
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.ephemeris import NavigationRecord
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import SAT_SLOTS
from lqlc_ros.gnss.signals import NOMINAL_WAVELENGTHS_M
from lqlc_ros.gnss.station import GlonassBiases, Station
from lqlc_ros.gnss.time import LATE_EPOCH_S, WEEK_S

BaseItem = Epochs | Station | GlonassBiases | NavigationRecord

MAX_WAITING_ITEMS = 20_000

_LONGEST_WAIT_S = 30.0  # for the next epoch, as ephemerides may go on without them
_STALE_S = 1000.0  # beyond any corrections.max_age_s; a day's file is skimmed up to here
_ROVER_EPOCHS_KEPT = 100  # to compare with the base's of the same time, which may come later
_SAME_RANGES_M = 0.015  # two receivers differ by their noise, even on one antenna; rounding by 5 mm
_FEWEST_COMPARED = 6  # satellites
_MOST_VOTES = 5  # comparisons, so that a rover may pass over its base


class InForce(NamedTuple):
    """The base as one epoch of the rover finds it."""

    signals: BaseSignals | None = None  # until an epoch is not in the rover's future
    station: Station = Station()
    glonass_biases: GlonassBiases = GlonassBiases()
    revision: int = 0  # changes whenever one of those three may have
    setup: int = 0  # changes with the station or its position
    age_s: float = math.nan  # of its newest epoch, if any; negative if all are in the future
    takes_py: bool = False  # both ends have GPS's P(Y) code on L2, and so both take it
    is_own_output: bool = False  # the rover's own RTCM, by the last comparisons of their ranges


class Base:
    """Holds the base's items back until the rover's time has reached them.

    A result thus does not depend on how early they came.
    """

    def __init__(self) -> None:
        """Start with nothing sent."""
        self._waiting: deque[tuple[float, BaseItem]] = deque()
        self._records: deque[NavigationRecord] = deque(maxlen=MAX_WAITING_ITEMS)
        self._sent_s = self._taken_s = self._rover_s = math.nan
        self._rover: deque[tuple[float, Array]] = deque(maxlen=_ROVER_EPOCHS_KEPT)
        self._tracker, self._now = Tracker(), InForce()
        self._rover_has_py = False
        self._votes = 0  # for its being the rover's own output

    def add(self, item: BaseItem) -> None:
        """Take an item. All but epochs count from the next epoch, by which any link has them."""
        if isinstance(item, Epochs):
            for row in np.flatnonzero(item.header['week'] > 0):
                self._add_epoch(item[row : row + 1])
        else:
            self._waiting.append((self._sent_s + _LONGEST_WAIT_S, item))
        while len(self._waiting) > MAX_WAITING_ITEMS:
            if not isinstance(oldest := self._waiting.popleft()[1], Epochs):
                self._take(oldest)

    def _add_epoch(self, epoch: Epochs) -> None:
        time_s = float(epoch.time_s[0])
        # After a seek, the epochs beyond it had a wrong time, or belong to a replay's last pass.
        is_seek = time_s < self._sent_s - LATE_EPOCH_S
        due: deque[tuple[float, BaseItem]] = deque()
        while self._waiting and self._waiting[-1][0] > time_s:
            if not isinstance(item := self._waiting[-1][1], Epochs):
                due.appendleft((time_s, item))
            elif not is_seek:
                break
            self._waiting.pop()
        self._waiting += due
        self._sent_s = time_s
        self._waiting.append((time_s, epoch))

    def advance(self, time_s: float, seen: Array) -> tuple[InForce, list[NavigationRecord]]:
        """Go to an epoch of the rover, NaN if undated. Return also the navigation data due."""
        if time_s < self._rover_s - LATE_EPOCH_S:
            self._restart(self._now.station)
            self._taken_s = math.nan
        if not math.isnan(time_s):
            self._rover_s = time_s
            self._rover.append((time_s, seen))
            self._rover_has_py = self._rover_has_py or bool(has_py(seen).any())
            while self._waiting and not self._waiting[0][0] > time_s + SAME_EPOCH_S:
                self._take(self._waiting.popleft()[1])
        is_early = math.isnan(self._taken_s) and self._waiting
        newest_s = self._waiting[0][0] if is_early else self._taken_s
        in_force = self._now._replace(age_s=time_s - newest_s)
        return in_force, [self._records.popleft() for _ in range(len(self._records))]

    def _take(self, item: BaseItem) -> None:
        known = self._now.station
        if isinstance(item, Epochs):
            self._take_epoch(item)
        elif isinstance(item, GlonassBiases):
            self._revise(glonass_biases=item)
        elif not isinstance(item, Station):
            self._records.append(item)
        elif item.number != known.number:
            self._restart(item)
            self._revise(glonass_biases=GlonassBiases())
        elif known.ecef_m and (item.is_unsurveyed or item.ecef_m not in ((), known.ecef_m)):
            self._restart(item)
        elif item.ecef_m or item.is_unsurveyed:
            self._revise(station=item)

    def _take_epoch(self, epoch: Epochs) -> None:
        week, tow_s, _, _ = epoch.header[0].item()
        time_s, seen = week * WEEK_S + tow_s, epoch.observations[0]
        self._taken_s = max(time_s, self._taken_s)  # the tracker passes over a straggler's signals
        if time_s > self._rover_s - _STALE_S:
            alike = (x for at_s, x in reversed(self._rover) if abs(at_s - time_s) < SAME_EPOCH_S)
            takes_py = self._now.takes_py or (self._rover_has_py and bool(has_py(seen).any()))
            with np.errstate(all='ignore'):
                signals = self._tracker.add(
                    week, tow_s, time_s, with_py(seen) if takes_py else seen
                )
                self._revise(signals=signals, takes_py=takes_py)
                if (rover := next(alike, None)) is not None:
                    self._compare(rover, seen)

    def _compare(self, rover: Array, base: Array) -> None:
        """Judge whether the ranges are the same, but for a shift of the clock and the time tag."""
        by_sat_m = np.full(SAT_SLOTS, np.nan)
        by_sat_m[base['sat']] = base['range_m'][:, 0]
        apart_m = rover['range_m'][:, 0] - by_sat_m[rover['sat']]
        if len(common := np.flatnonzero(np.isfinite(apart_m))) >= _FEWEST_COMPARED:
            rate_mps = (rover['doppler_hz'] * NOMINAL_WAVELENGTHS_M[rover['sat']])[common, 0]
            jacobian = np.vander(np.where(np.isfinite(rate_mps), rate_mps, 0.0), 2)
            apart_m = apart_m[common] - median(apart_m[common])
            left_m = apart_m - jacobian @ least_squares(jacobian, apart_m)
            vote = 1 if median(np.abs(left_m)) < _SAME_RANGES_M else -1
            self._votes = min(max(self._votes + vote, -_MOST_VOTES), _MOST_VOTES)
            self._revise(is_own_output=self._votes > 0)

    def _restart(self, station: Station) -> None:
        self._tracker.forget()
        self._votes = 0
        self._revise(signals=None, station=station, setup=self._now.setup + 1)
        self._revise(takes_py=False, is_own_output=False)

    def _revise(self, **changes: Any) -> None:
        self._now = self._now._replace(revision=self._now.revision + 1, **changes)
