# SPDX-License-Identifier: Apache-2.0
"""The content of `~/epoch`: a summary, then one status per signal."""

from functools import lru_cache
from itertools import compress
from math import isnan, nan
from typing import Any

import numpy as np

from lqlc_ros.estimation.results import (
    MODE_NAMES,
    OUTCOME_NAMES,
    USE_NAMES,
    Outcome,
    Signals,
    Solutions,
    Track,
    Use,
)
from lqlc_ros.gnss.satellites import sat_name, system_of
from lqlc_ros.gnss.signals import signals_of
from lqlc_ros.messages.parts import (
    ERROR,
    KEY_VALUE,
    OK,
    STALE,
    WARN,
    MessageTypes,
    make_status,
)
from lqlc_ros.settings import Settings

_SIGNAL_KEYS = ('residual_m', 'weight', 'scale_m', 'elevation_deg', 'azimuth_deg', 'cn0_dbhz')
_SIGNAL_STEPS = np.array([1000, 1000, 1000, 10, 10, 10])  # per unit
_DOP_KEYS = ('gdop', 'pdop', 'hdop', 'vdop')


def mode_name(track: Track | None, row: int) -> str:
    """Name an epoch's mode; empty if it has no position."""
    return MODE_NAMES[track.mode[row]] if track and track.has_fix[row] else ''


class EpochStatuses:
    """Builds the DiagnosticStatus messages of `~/epoch`.

    It reuses them and their key-value pairs: there are hundreds, and most are as an epoch ago.
    """

    def __init__(self, types: MessageTypes, node_name: str) -> None:
        """Start with none."""
        self._types, self._name = types, f'{node_name}: epoch'
        pair = types(KEY_VALUE)
        self._pair = lru_cache(2048, typed=True)(lambda key, value: pair(key=key, value=str(value)))
        self._signal_status = lru_cache(512)(self._new_signal_status)

    def describe(self, solutions: Solutions, row: int, settings: Settings) -> list[Any]:
        """The statuses of one epoch, which hold until the next call."""
        signals = Signals._make(values[row] for values in solutions.signals)
        table = np.array([getattr(signals, key) for key in _SIGNAL_KEYS]).T
        is_known = ~np.isnan(table)
        figures = np.where(is_known, np.rint(table * _SIGNAL_STEPS) / _SIGNAL_STEPS, 0.0)
        columns = figures.tolist(), is_known.tolist()
        labels = (x.tolist() for x in (signals.sat, signals.band, signals.use, signals.suspect))
        statuses = [self._summary(solutions, row, settings)]
        for sat, band, use, suspect, values, known in zip(*labels, *columns, strict=True):
            if status := self._signal_status(sat, band, use, suspect, settings.frame_id):
                status.values = list(compress(map(self._pair, _SIGNAL_KEYS, values), known))
                statuses.append(status)
        return statuses

    def _new_signal_status(
        self, sat: int, band: int, use: int, suspect: bool, frame_id: str
    ) -> Any:
        suffixes = ['', ' band 2', *(f' {x.name}' for x in signals_of(system_of(sat))[2:])]
        if use == Use.ABSENT or (band and use == Use.NO_RANGE):
            return None
        level = WARN if suspect else STALE if use else OK
        name, text = sat_name(sat) + suffixes[band], 'suspect' if suspect else USE_NAMES[use]
        return make_status(self._types, level, text, {}, name=name, hardware=frame_id)

    def _summary(self, solutions: Solutions, row: int, settings: Settings) -> Any:
        fix, quality, signals = solutions.fix, solutions.quality, solutions.signals
        week, tow_s, _, _ = solutions.header[row].item()
        outcome = int(fix.outcome[row])
        suspects = dict.fromkeys(map(sat_name, signals.sat[row, signals.suspect[row]].tolist()))
        figures = {
            **dict(zip(_DOP_KEYS, quality.dop[row].tolist(), strict=True)),
            'hpl_m': fix.hpl_m[row],
            'test_statistic': quality.test_statistic[row],
            'test_threshold': quality.test_threshold[row],
            'misfit': quality.misfit[row],
            'clock_bias_m': quality.clock_bias_m[row],
        }
        age_s = solutions.base.age_s[row] if solutions.base else nan
        values = {
            'outcome': OUTCOME_NAMES[outcome],
            'gps_week': week,
            'gps_tow_s': f'{tow_s:.7f}',
            'estimator': settings.estimator,
            'ionosphere': solutions.ionosphere,
            'n_used': fix.n_used[row],
            'iterations': quality.iterations[row],
            'suspects': ' '.join(suspects),
            **{key: '' if isnan(x) else f'{x:.3f}' for key, x in figures.items()},
            'mode': mode_name(fix, row),
            'filtered_mode': mode_name(solutions.filtered, row),
            'correction_age_s': '' if isnan(age_s) else f'{age_s:.3f}',
        }
        for source, report in solutions.sources.items():
            for key in ('used', 'down_weighted', 'rejected'):
                values[f'{source}_{key}'] = getattr(report, key)[row]
            size = report.normalised_innovation[row]
            values[f'{source}_normalised_innovation'] = '' if isnan(size) else f'{size:.2f}'
        level = ERROR if outcome != Outcome.FIX else WARN if suspects else OK
        status = make_status(
            self._types,
            level,
            OUTCOME_NAMES[outcome],
            {},
            name=self._name,
            hardware=settings.frame_id,
        )
        status.values = list(map(self._pair, values, values.values()))
        return status
