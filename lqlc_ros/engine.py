# SPDX-License-Identifier: Apache-2.0
"""Epochs and navigation data in, solutions out: the same for the node and the command line."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from lqlc_ros.estimation.filter.forward import Filter
from lqlc_ros.estimation.filter.smoother import Smoother
from lqlc_ros.estimation.integrity import apply_alert_limit
from lqlc_ros.estimation.results import Solutions
from lqlc_ros.estimation.satellite_states import satellite_states
from lqlc_ros.estimation.snapshot.fix import solve_epochs
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.ephemeris import Klobuchar, NavigationRecord
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import SAT_SLOTS
from lqlc_ros.gnss.screening import Screen
from lqlc_ros.gnss.store import NavigationStore
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.items import Item
from lqlc_ros.navdata import Subframe, SubframeDecoder
from lqlc_ros.settings import Settings

BLOCK_EPOCHS = 500


class Engine:
    """Solve a stream of items in the order in which the receiver sent them.

    Attributes:
        settings: May be replaced between epochs.
        filtered: Whether the filter runs as well.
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
        self.store = NavigationStore()
        self.decoder = SubframeDecoder()
        self._screen = Screen(self.store)
        self._smoother = Smoother() if smoothed else None
        self._filter = Filter(self._smoother.steps if self._smoother else None)
        self._pending: list[Epochs] = []
        self._pending_count = 0
        self._hidden_until = np.zeros(SAT_SLOTS, int)  # by satellite, in waiting epochs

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
        ready: list[Solutions] = []
        for record in filter(None, map(self._screen.news, _records_of(item, self.decoder))):
            # Waiting epochs must not see data that arrived after them. A satellite's
            # first ephemeris can simply be hidden from them, which keeps blocks long.
            if isinstance(record, Klobuchar) or self.store.has_satellite(record.sat):
                ready += self._solve_pending()
            else:
                self._hidden_until[record.sat] = self._pending_count
            self.store.add(record)
        if isinstance(item, Epochs):
            self._pending.append(item)
            self._pending_count += len(item)
            if self._pending_count >= BLOCK_EPOCHS:
                ready += self._solve_pending()
        return ready

    def skip(self, epochs: Epochs) -> list[Solutions]:
        """Take only the time from epochs that will not be solved; subframes need it."""
        return [done for record in _records_of(epochs, self.decoder) for done in self.feed(record)]

    def flush(self) -> list[Solutions]:
        """Solve the epochs that are waiting, and smooth with what there is."""
        ready = self._solve_pending()
        return ready + self._smoother.flush() if self._smoother else ready

    def _solve_pending(self) -> list[Solutions]:
        if not self._pending_count:
            return []
        epochs = Epochs.join(self._pending)
        known = np.arange(len(epochs))[:, None] >= self._hidden_until[epochs.observations['sat']]
        self._pending, self._pending_count, self._hidden_until[:] = [], 0, 0
        ready = []
        start = 0
        for ionosphere, run in groupby(map(self.store.ionosphere, epochs.time_s.tolist())):
            stop = start + len(list(run))
            for first in range(start, stop, BLOCK_EPOCHS):
                rows = slice(first, min(first + BLOCK_EPOCHS, stop))
                ready += self._solve_block(epochs[rows], known[rows], ionosphere)
            start = stop
        return ready

    def _solve_block(self, epochs: Epochs, known: Array, ionosphere: Klobuchar) -> list[Solutions]:
        settings = self.settings
        # Failed epochs are carried along as NaN and named at the end.
        with np.errstate(all='ignore'):
            satellites = satellite_states(epochs, known, self.store, settings)
            snapshot = solve_epochs(epochs.header, satellites, ionosphere, settings)
            block = self._filter.run(snapshot) if self.filtered or self._smoother else None
            apply_alert_limit(snapshot.solutions.fix, settings.integrity_alert_limit_m)
        if block and self._smoother:
            return self._smoother.add(block)
        return [(block or snapshot).solutions]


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
