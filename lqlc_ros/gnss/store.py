# SPDX-License-Identifier: Apache-2.0
"""A bounded store of navigation data that picks by time."""

from collections.abc import Iterable, Iterator

import numpy as np

from lqlc_ros.gnss.arcs import ARC, fit_arcs
from lqlc_ros.gnss.combination import combine
from lqlc_ros.gnss.constants import L1_HZ, Array
from lqlc_ros.gnss.ephemeris import VALIDITY_S, Ephemeris, Klobuchar, NavigationRecord
from lqlc_ros.gnss.health import flagged_bands
from lqlc_ros.gnss.satellites import system_of
from lqlc_ros.gnss.time import DAY_S

RECORDS_PER_SOURCE = 12  # two hours of Galileo's issues, the most frequent
IONOSPHERE_VALIDITY_S = {'gps': 7 * DAY_S, 'beidou': DAY_S}  # in order of preference

# A mid-cycle ionosphere: 6 m at the equator's afternoon peak, none added near the poles.
DEFAULT_IONOSPHERE = Klobuchar('default', 0.0, (1.5e-8, 0.0, -6e-8, 0.0), (1e5, 0.0, 0.0, 0.0))

_IONOSPHERE_SLOT_S = 3600
_KEY_STRIDE_S = 1e10  # above any GPS time, so that one sorted key orders satellite, then toe


class NavigationStore:
    """Ephemerides by satellite and ionosphere coefficients by model."""

    def __init__(self) -> None:
        """Start empty."""
        self._ephemerides: dict[int, list[Ephemeris]] = {}
        self._issues: dict[object, Ephemeris] = {}
        self._ionosphere: dict[str, dict[float, Klobuchar]] = {}
        self._loaded: set[NavigationRecord] = set()
        self._combined: dict[int, list[Ephemeris]] = {}
        self._index: _Index | None = None
        self._arcs: dict[Ephemeris, Array] = {}
        self.revision = 0

    def __iter__(self) -> Iterator[NavigationRecord]:
        """Yield everything held."""
        for ephemerides in self._ephemerides.values():
            yield from ephemerides
        for coefficients in self._ionosphere.values():
            yield from coefficients.values()

    def has_satellite(self, sat: int) -> bool:
        """Tell whether any ephemeris of this satellite is held."""
        return sat in self._ephemerides

    def same_issue(self, ephemeris: Ephemeris) -> Ephemeris | None:
        """Find the copy of this issue that is held."""
        return next(filter(None, map(self._issues.get, ephemeris.issue_keys())), None)

    def same_hour(self, record: Klobuchar) -> Klobuchar | None:
        """Find the coefficients that are held for this model and hour."""
        return self._ionosphere.get(record.model, {}).get(_slot(record))

    def add(self, record: NavigationRecord) -> None:
        """Add a record or replace its copy. If there are too many, drop the furthest in time."""
        if not record.is_plausible():
            return
        self.revision += 1
        if isinstance(record, Klobuchar):
            by_slot = self._ionosphere.setdefault(record.model, {})
            by_slot[_slot(record)] = record
            live = [x for x in by_slot.values() if x not in self._loaded]
            if len(live) > RECORDS_PER_SOURCE:
                del by_slot[_slot(max(live, key=lambda x: abs(x.time_s - record.time_s)))]
            return
        while replaced := self.same_issue(record):
            self._remove(replaced)
        held = self._ephemerides.setdefault(record.sat, [])
        held.append(record)
        self._issues.update(dict.fromkeys(record.issue_keys(), record))
        if record not in self._loaded:
            alike = [x for x in held if x.message == record.message and x not in self._loaded]
            if len(alike) > RECORDS_PER_SOURCE:
                self._remove(max(alike, key=lambda x: abs(x.toe_time_s - record.toe_time_s)))
        self._index = None
        self._combined.pop(record.sat, None)

    def _remove(self, ephemeris: Ephemeris) -> None:
        self._ephemerides[ephemeris.sat].remove(ephemeris)
        for key in ephemeris.issue_keys():
            del self._issues[key]

    def load(self, records: Iterable[NavigationRecord]) -> None:
        """Take records that the user supplied; these are never pushed out."""
        for record in records:
            if not (isinstance(record, Klobuchar) and self.same_hour(record)):
                self._loaded.add(record)
                self.add(record)

    def select(self, sat: Array, time_s: Array) -> tuple[Array, Array, Array]:
        """Pick the valid ephemeris with the nearest toe for each satellite and time.

        Returns:
            `ARC` records, whether each was found, and its `flagged_bands`.
        """
        if self._index is None:
            for changed in self._ephemerides.keys() - self._combined.keys():
                self._combined[changed] = combine(self._ephemerides[changed])
            held = [eph for _, run in sorted(self._combined.items()) for eph in run]
            self._arcs = {eph: self._arcs[eph] for eph in held if eph in self._arcs}
            self._index = _Index(held, self._arcs)
        return self._index.select(sat * _KEY_STRIDE_S + time_s)

    def ionosphere(self, time_s: float) -> Klobuchar:
        """Pick GPS's coefficients, else BeiDou's, else the default."""
        for model, validity_s in IONOSPHERE_VALIDITY_S.items():
            if held := self._ionosphere.get(model):
                best = min(held.values(), key=lambda record: abs(record.time_s - time_s))
                if abs(best.time_s - time_s) <= validity_s:
                    return best
        return DEFAULT_IONOSPHERE


def _slot(record: Klobuchar) -> float:
    return record.time_s // _IONOSPHERE_SLOT_S


class _Index:
    """The ephemerides in key order, between two blank rows. Arcs are fitted on first use."""

    def __init__(self, ephemerides: list[Ephemeris], arcs: dict[Ephemeris, Array]) -> None:
        self._ephemerides = ephemerides
        self._known_arcs = arcs
        rows = [
            (eph.sat * _KEY_STRIDE_S + eph.toe_time_s, *VALIDITY_S[system_of(eph.sat)])
            for eph in self._ephemerides
        ]
        table = np.array([(-np.inf, 0, 0), *rows, (np.inf, 0, 0)])
        self._key, self._before_s, self._after_s = table.T.copy()
        self._flagged = np.array([0, *map(flagged_bands, ephemerides), 0])
        self._arcs = np.zeros(len(table), ARC)
        self._arcs[0]['half_span_s'] = np.inf
        self._arcs[0]['carrier_hz'] = L1_HZ
        self._fitted = np.arange(len(table)) == 0

    def select(self, key: Array) -> tuple[Array, Array, Array]:
        later = self._key.searchsorted(key)
        earlier = later - 1
        age_s, lead_s = key - self._key[earlier], self._key[later] - key
        earlier *= age_s <= self._after_s[earlier]
        later *= lead_s <= self._before_s[later]
        row = np.where((earlier == 0) | ((later > 0) & (lead_s < age_s)), later, earlier)
        fitted = self._fitted[row]
        if not fitted.all():
            self._fit(sorted(set(row[~fitted].tolist())))
        # A newer issue that flags the satellite counts even while an older one is nearer.
        return self._arcs.take(row), row > 0, self._flagged[row] | self._flagged[later]

    def _fit(self, rows: list[int]) -> None:
        wanted = [self._ephemerides[row - 1] for row in rows]
        if new := [eph for eph in wanted if eph not in self._known_arcs]:
            self._known_arcs.update(zip(new, fit_arcs(new), strict=True))
        for row, ephemeris in zip(rows, wanted, strict=True):
            self._arcs[row] = self._known_arcs[ephemeris]
        self._fitted[rows] = True
