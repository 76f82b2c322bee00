# SPDX-License-Identifier: Apache-2.0
"""Whose each ambiguity in the filter's state is, and how they go on from epoch to epoch."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.corrections.differential import left_over_m
from lqlc_ros.estimation.sources.gnss.epoch import Base, Signals
from lqlc_ros.estimation.sources.rtk.tuning import TUNING
from lqlc_ros.gnss.constants import L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.satellites import SAT_SLOTS, system_of
from lqlc_ros.gnss.signals import BANDS

AMBIGUITIES = 'ambiguities'  # in metres: whole cycles, and the errors that last
MOST_AMBIGUITIES = 64  # this bounds the time

_L1_M = LIGHT_MPS / L1_HZ
_CODES = 256  # a code is the number of a letter


class Arcs(NamedTuple):
    """The label of `AMBIGUITIES`: an unbroken phase for each. Those measured now come first."""

    sat: Array
    band: Array
    group: Array  # the same for arcs whose difference is a whole number of cycles
    base_arc: Array
    held_s: Array
    lost_s: Array
    wavelength_m: Array
    noise_factor: Array
    age_s: Array  # the least that its corrections have had
    obliquity: Array
    level: Array  # of its lasting multipath, over a street's

    @classmethod
    def measured(cls, signals: Signals, base: Base, rows: Array, level: float) -> 'Arcs':
        """Describe some rows of an epoch."""
        kind = system_of(signals.sat[rows]) * BANDS + signals.band[rows]
        group = (kind * _CODES + signals.code[rows]) * _CODES + base.signals.code[rows]
        return cls(
            sat=signals.sat[rows],
            band=signals.band[rows],
            group=group.astype(int),
            base_arc=base.signals.arc[rows],
            held_s=np.zeros(len(rows)),
            lost_s=np.zeros(len(rows)),
            wavelength_m=np.sqrt(signals.dispersion[rows]) * _L1_M,
            noise_factor=base.signals.noise_factor[rows],
            age_s=base.signals.age_s[rows],
            obliquity=signals.obliquity[rows],
            level=np.full(len(rows), level),
        )

    def ionosphere_m2(self, sigma_m: float) -> Array:
        """The covariance of delays that are not in the state, which a satellite's signals share."""
        l1_m = np.hypot(sigma_m * self.obliquity, left_over_m(0.0, self.age_s))
        slant_m = l1_m * (self.wavelength_m / _L1_M) ** 2
        return np.outer(slant_m, slant_m) * (self.sat[:, None] == self.sat)

    def origins(self, last: 'Arcs', lock_s: Array) -> Array:
        """Find each among the last epoch's; -1 unless both ends have kept their lock and code.

        Args:
            last: The last epoch's arcs.
            lock_s: For how long the rover had been locked at that epoch.
        """
        place = _places(self, last)
        is_same = (last.base_arc[place] == self.base_arc) & (last.group[place] == self.group)
        return np.where(is_same & (lock_s >= last.lost_s[place]), place, -1)

    def continuing(self, last: 'Arcs', origin: Array, dt_s: float) -> 'Arcs':
        """Give those that have an origin their past."""
        return self._replace(
            held_s=np.where(origin >= 0, last.held_s[origin] + dt_s, 0.0),
            age_s=np.where(origin >= 0, np.minimum(last.age_s[origin], self.age_s), self.age_s),
        )

    def with_lost(self, last: 'Arcs', dt_s: float) -> tuple['Arcs', Array]:
        """Append the last epoch's signals that are gone, and tell their places there.

        A signal counts once: a second arc would share the first's multipath.
        """
        last = last._replace(lost_s=last.lost_s + dt_s)
        lost = np.flatnonzero((_places(last, self) < 0) & (last.lost_s < TUNING.lost_kept_s))
        lost = lost[: MOST_AMBIGUITIES - len(self.sat)]
        columns = (np.concatenate([x, y[lost]]) for x, y in zip(self, last, strict=True))
        return Arcs._make(columns), lost


def _places(wanted: Arcs, among: Arcs) -> Array:
    places = np.full((SAT_SLOTS, BANDS), -1)
    places[among.sat, among.band] = np.arange(len(among.sat))
    return places[wanted.sat, wanted.band]
