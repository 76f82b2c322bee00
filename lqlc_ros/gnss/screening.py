# SPDX-License-Identifier: Apache-2.0
"""Keep one wrong message from replacing good navigation data.

Parity lets a wrong word through now and then, but the broadcast repeats and the error does not.
"""

from lqlc_ros.gnss.ephemeris import Ephemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from lqlc_ros.gnss.store import NavigationStore


class Screen:
    """Filters the records for a store, and holds a changed issue back until it comes again."""

    def __init__(self, store: NavigationStore) -> None:
        """Start with nothing waiting."""
        self._store = store
        self._waiting: dict[tuple[int, int], Ephemeris] = {}
        self._last_ionosphere: Klobuchar | None = None
        self._confirmed_ionosphere: Klobuchar | None = None

    def news(self, record: NavigationRecord) -> NavigationRecord | None:
        """Give what the store should take on receiving this record, if anything."""
        if not record.is_plausible():
            return None
        if isinstance(record, Klobuchar):
            return self._ionosphere_news(record)
        held = self._store.same_issue(record)
        waiting = self._waiting.pop((record.sat, record.message), None)
        if held == record:
            return None
        if held is None or (waiting and _with_health(waiting, record) == record):
            return record
        self._waiting[record.sat, record.message] = record
        flagged = _with_health(held, record)
        return None if flagged == held else flagged

    def _ionosphere_news(self, record: Klobuchar) -> Klobuchar | None:
        """Keep the hour's first coefficients, so that the fix does not hop.

        GPS's are replaced if they have not come again, and two in a row agree on others.
        """
        held = self._store.same_hour(record)
        # BeiDou's satellites disagree all the time, so no majority tells a wrong set.
        if record.model == 'gps':
            last, self._last_ionosphere = self._last_ionosphere, record
            if held and _agree(held, record):
                self._confirmed_ionosphere = held
            elif held != self._confirmed_ionosphere and last and _agree(last, record):
                self._confirmed_ionosphere = record
                return record
        return None if held else record


def _with_health(ephemeris: Ephemeris, source: Ephemeris) -> Ephemeris:
    if isinstance(ephemeris, KeplerEphemeris) and isinstance(source, KeplerEphemeris):
        return ephemeris._replace(healthy=source.healthy, signal_health=source.signal_health)
    return ephemeris._replace(healthy=source.healthy)


def _agree(first: Klobuchar, second: Klobuchar) -> bool:
    return (first.alpha, first.beta) == (second.alpha, second.beta)
