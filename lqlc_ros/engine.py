# SPDX-License-Identifier: Apache-2.0
"""Epochs and navigation data in, solutions out: the same for the node and the command line."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from lqlc_ros.estimation.observations.corrections.base import Base, InForce
from lqlc_ros.estimation.observations.corrections.codes import with_py
from lqlc_ros.estimation.observations.corrections.residuals import BaseModel
from lqlc_ros.estimation.observations.satellite_states import Navigation, satellite_states
from lqlc_ros.estimation.results import Solutions, VehiclePose
from lqlc_ros.estimation.single_point.fix import solve_epochs
from lqlc_ros.estimation.single_point.integrity import apply_alert_limit
from lqlc_ros.estimation.sources.mounting import Learnt
from lqlc_ros.gnss.ephemeris import Klobuchar, NavigationRecord
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import SAT_SLOTS
from lqlc_ros.gnss.screening import Screen
from lqlc_ros.gnss.station import GlonassBiases, Station
from lqlc_ros.gnss.store import NavigationStore
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.items import FromBase, Item, ReceiverItem, SensorItem
from lqlc_ros.navdata import Subframe, SubframeDecoder
from lqlc_ros.settings import Settings

if TYPE_CHECKING:
    from lqlc_ros.estimation.fusion.filter import Filter
    from lqlc_ros.estimation.fusion.smoother import Smoother
    from lqlc_ros.estimation.fusion.timeline import Slot, Timeline

BLOCK_EPOCHS = 128  # larger blocks are no quicker, and take more memory


class Engine:
    """Solve a stream of items in the order in which the receiver sent them.

    Attributes:
        settings: May be replaced between epochs.
        filtered: Whether the filter runs as well.
        spares_searches: Whether it puts integer searches off, for a computer that is too slow.
        on_pause: Called between the stages of an epoch. It may feed the samples of sensors, and
            ask for the `vehicle_pose`.
    """

    def __init__(
        self, settings: Settings | None = None, *, filtered: bool = False, smoothed: bool = False
    ) -> None:
        """Start with no navigation data.

        Args:
            settings: By default, the defaults.
            filtered: Run the filter.
            smoothed: Run the filter and the smoother. Solutions then wait for the epochs
                that follow them, some thousands at most, or for `flush`.
        """
        self.settings = settings or Settings()
        self.filtered = filtered or smoothed
        self.spares_searches = False
        self.on_pause: Callable[[], None] = lambda: None
        self.store = NavigationStore()
        self.decoder = SubframeDecoder()
        self._screen = Screen(self.store)
        self._smoother = _new_smoother() if smoothed else None
        self._pending: list[Epochs] = []
        self._hidden_until = np.zeros(SAT_SLOTS, int)  # by satellite, in waiting epochs
        self._base: Base | None = None
        self._base_decoder, self._base_model = SubframeDecoder(), BaseModel()
        self._in_force: list[InForce] = []  # for each waiting epoch, once there is a base
        self._timeline: Timeline | None = None  # once another sensor has sent something
        self._slots: list[Slot | None] = []  # for each waiting epoch

    @cached_property
    def _filter(self) -> 'Filter':
        from lqlc_ros.estimation.fusion.filter import Filter  # noqa: PLC0415 - slow to import

        return Filter(self._smoother.steps if self._smoother else None)

    def load(self, items: Iterable[Item]) -> int:
        """Take navigation data beforehand, from files or whole logs, and count the records."""
        records = list(navigation_in(items))
        self.store.load(records)
        return len(records)

    def solve(self, items: Iterable[Item]) -> Iterator[Solutions]:
        """Yield the solutions of all epochs among the items, in blocks."""
        for item in items:
            yield from self.feed(item)
        yield from self.flush()

    def feed(self, item: Item) -> list[Solutions]:
        """Take one item. Epochs wait for a full block or for `flush`."""
        if isinstance(item, SensorItem):
            self._timeline = self._timeline or _new_timeline()
            self._timeline.add(item)
            return []
        if isinstance(item, FromBase):
            return self._feed_base(item.item)
        if self._base and isinstance(item, Epochs):
            return self._feed_beside(self._base, item)
        ready = self._add_records(_records_of(item, self.decoder))
        return ready + self._add_epochs(item) if isinstance(item, Epochs) else ready

    def _feed_base(self, item: ReceiverItem) -> list[Solutions]:
        ready = [] if self._base else self._solve_pending()
        self._base = base = self._base or Base()
        for record in _records_of(item, self._base_decoder):
            base.add(record)
        if isinstance(item, Epochs | Station | GlonassBiases):
            base.add(item)
        return ready

    def _feed_beside(self, base: Base, epochs: Epochs) -> list[Solutions]:
        ready = self._add_records(_records_of(epochs, self.decoder))
        times_s = np.where(epochs.header['week'] > 0, epochs.time_s, np.nan)
        for row, time_s in enumerate(times_s.tolist()):
            in_force, records = base.advance(time_s, epochs.observations[row])
            ready += self._add_records(records)
            self._in_force.append(in_force)
            epoch = epochs[row : row + 1]
            if in_force.takes_py:
                epoch = Epochs(epoch.header, with_py(epoch.observations))
            ready += self._add_epochs(epoch)
        return ready

    def _add_records(self, records: list[NavigationRecord]) -> list[Solutions]:
        ready: list[Solutions] = []
        for record in filter(None, map(self._screen.news, records)):
            # Waiting epochs must not see data that arrived after them. A satellite's
            # first ephemeris can simply be hidden from them, which keeps blocks long.
            if isinstance(record, Klobuchar) or self.store.has_satellite(record.sat):
                ready += self._solve_pending()
            else:
                self._hidden_until[record.sat] = len(self._slots)
            self.store.add(record)
        return ready

    def _add_epochs(self, epochs: Epochs) -> list[Solutions]:
        if self._timeline:
            self._slots += [
                self._timeline.add_epoch(x, self.settings) for x in epochs.header.tolist()
            ]
        else:
            self._slots += [None] * len(epochs)
        self._pending.append(epochs)
        return self._solve_closed() if len(self._slots) >= BLOCK_EPOCHS else []

    def skip(self, epochs: Epochs) -> list[Solutions]:
        """Take only the time from epochs that will not be solved; subframes need it."""
        return [done for record in _records_of(epochs, self.decoder) for done in self.feed(record)]

    def solve_ready(self) -> list[Solutions]:
        """Solve the epochs that are waiting, but for those whose sensors' samples are still due."""
        if self._timeline and self._slots:
            self._timeline.close(self._filter.state if self.filtered else None)
        return self._solve_closed()

    @property
    def is_waiting(self) -> bool:
        """Whether any epoch has not been solved yet."""
        return bool(self._slots)

    def flush(self) -> list[Solutions]:
        """Solve the epochs that are waiting, and smooth with what there is."""
        ready = self._solve_pending()
        return ready + self._smoother.flush() if self._smoother else ready

    def vehicle_pose(self) -> VehiclePose | None:
        """Carry the last solved epoch forward to the newest sample, if that gives a position."""
        if not (self._timeline and self.filtered and self._filter.predictor):
            return None
        with np.errstate(all='ignore'):
            return self._filter.predictor.newest(self._timeline, self.settings)

    def learnt(self) -> Learnt | None:
        """What the filter has found out about the vehicle's sensors, if it has had any."""
        if not (self._timeline and self.filtered and self._filter.predictor):
            return None
        places = self._timeline.mounting(self.settings).places
        return Learnt(places, self._filter.estimates(), self._filter.yaw_rad)

    def recall(self, learnt: Learnt) -> None:
        """Before the first epoch, take an earlier run's `learnt` as the first guess."""
        self._timeline = self._timeline or _new_timeline()
        self._timeline.stored, self._filter.yaw_rad = learnt, learnt.yaw_rad

    def _solve_pending(self) -> list[Solutions]:
        if self._timeline:
            self._timeline.close()
        return self._solve_closed()

    def _solve_closed(self) -> list[Solutions]:
        """Solve the epochs before the first that waits for samples."""
        open_rows = (row for row, x in enumerate(self._slots) if x and x.windows is None)
        if not (count := next(open_rows, len(self._slots))):
            return []
        epochs, first_rows = Epochs.join(self._pending), self._hidden_until
        in_force, self._in_force = self._in_force[:count], self._in_force[count:]
        slots, self._slots = self._slots[:count], self._slots[count:]
        epochs, self._pending = epochs[:count], [epochs[count:]] if self._slots else []
        self._hidden_until = np.maximum(first_rows - count, 0)
        ready = []
        start = 0
        for ionosphere, run in groupby(map(self.store.ionosphere, epochs.time_s.tolist())):
            stop = start + len(list(run))
            for first in range(start, stop, BLOCK_EPOCHS):
                rows = slice(first, min(first + BLOCK_EPOCHS, stop))
                navigation = Navigation(self.store, first_rows - first, ionosphere)
                ready += self._solve_block(epochs[rows], in_force[rows], slots[rows], navigation)
            start = stop
        return ready

    def _solve_block(
        self,
        epochs: Epochs,
        in_force: list[InForce],
        slots: list['Slot | None'],
        navigation: Navigation,
    ) -> list[Solutions]:
        settings, header = self.settings, epochs.header
        # Failed epochs are carried along as NaN and named at the end.
        with np.errstate(all='ignore'):
            satellites = satellite_states(epochs, navigation.known(epochs), self.store, settings)
            base = (
                self._base_model.view(header, in_force, navigation, settings) if in_force else None
            )
            snapshot = solve_epochs(header, satellites, navigation.ionosphere, settings, base)
            block = None
            if self.filtered or self._smoother:
                block = self._filter.run(
                    snapshot, slots, self.on_pause, sparing=self.spares_searches
                )
            apply_alert_limit(snapshot.solutions.fix, settings.integrity_alert_limit_m)
        if block and self._smoother:
            return self._smoother.add(block)
        return [(block or snapshot).solutions]


def _new_smoother() -> 'Smoother':
    from lqlc_ros.estimation.fusion.smoother import Smoother  # noqa: PLC0415 - slow to import

    return Smoother()


def _new_timeline() -> 'Timeline':
    from lqlc_ros.estimation.fusion.timeline import Timeline  # noqa: PLC0415 - slow to import

    return Timeline()


def _records_of(item: Item, decoder: SubframeDecoder) -> list[NavigationRecord]:
    if isinstance(item, Subframe):
        return decoder.decode(item)
    if isinstance(item, Epochs):
        week, tow_s, leap_s, _ = item.header[-1].item() if len(item) else (0, 0, 0, 0)
        return decoder.set_time(week * WEEK_S + tow_s, leap_s) if week > 0 else []
    return [item] if isinstance(item, NavigationRecord) else []


def navigation_in(items: Iterable[Item]) -> Iterator[NavigationRecord]:
    """Yield the navigation records among some items, without the repeats."""
    decoder = SubframeDecoder()
    probe = NavigationStore()
    screen = Screen(probe)
    for item in items:
        for record in filter(None, map(screen.news, _records_of(item, decoder))):
            probe.add(record)
            yield record
