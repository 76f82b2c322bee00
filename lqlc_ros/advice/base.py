# SPDX-License-Identifier: Apache-2.0
"""Say what is wrong with a base station, for the node and the command line."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.tuning import TUNING
from lqlc_ros.estimation.results import MODE_NAMES, BaseReport, BaseState, Solutions
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.gnss.time import DAY_S, WEEK_S
from lqlc_ros.settings import Settings

BASE_POSITION = 'corrections.base_ecef_m'
_AT_ODDS = "the base's position is at odds with its own ranges"
_TEXTS = {
    BaseState.APPROXIMATE_POSITION: "the base's position is the approximate one of its RINEX "
    'header. Every position shares its error, and the covariance allows metres for that. Set '
    f'{BASE_POSITION} to the surveyed one',
    BaseState.FAR_AWAY: f'the base is over {TUNING.far_m / 1e3:g} km away, so the ionosphere '
    'differs and fixes will be few. Choose a nearer one ({baseline})',
    BaseState.DOUBTFUL_POSITION: f'{_AT_ODDS}, so nothing is called fixed and the covariance is '
    f'widened. Survey the base again, or correct {BASE_POSITION} ({{offset}})',
    BaseState.NO_OBSERVATIONS: 'the base has no observations up to this time. Check that it '
    'covers the same period, and sends MSM4 to MSM7, 1004 or 1012{ahead}',
    BaseState.OTHER_TIME: "the base's observations are from another day or hour than the rover's, "
    "and are not used. Give a base that covers the rover's time ({apart})",
    BaseState.TOO_OLD: 'the corrections are older than corrections.max_age_s, and are not used. '
    'Check the link to the base, or that its file covers this time ({age})',
    BaseState.NO_POSITION: "the base's position is missing, so it is not used. It comes in RTCM "
    f'1005 or 1006, often only every 30 s; if those never come, set {BASE_POSITION}',
    BaseState.NOT_SURVEYED: 'the base sends zeros for its position, as it has not been surveyed, '
    f'so it is not used. Let its survey-in finish, or set {BASE_POSITION}',
    BaseState.WRONG_POSITION: f'{_AT_ODDS}, so it is not used. Correct its 1005 or '
    f'{BASE_POSITION}; or its data is from another day or week ({{offset}})',
    BaseState.TOO_FAR_AWAY: f'the base is over {TUNING.too_far_m / 1e3:g} km away, and is not '
    f'used. Choose one within {TUNING.far_m / 1e3:g} km ({{baseline}})',
    BaseState.OWN_OUTPUT: "the corrections are the rover's own output, and are not used. A base "
    'must be a second receiver, at a known point',
    BaseState.FEW_COMMON_SATELLITES: "the base has too few of the rover's satellites, and is not "
    "used. Have it send the rover's constellations, or choose a nearer one ({common} in common)",
}
# These pass by themselves at the start of any stream, or in a gap.
_PASSING = (
    BaseState.NO_OBSERVATIONS,
    BaseState.NO_POSITION,
    BaseState.FEW_COMMON_SATELLITES,
)
_PASSING_SHARE = 0.1
_HIGHEST_GEOID_M = 110.0
_CHANGE_SHOWN_S = 60.0  # long enough for a person who watches the diagnostics
_MOST_CHANGES = 5  # a virtual station may move every minute


def explain_base(report: BaseReport, row: int, max_age_s: float) -> str:
    """The cause and remedy of an epoch's `BaseState`; empty if all is well."""
    age_s = float(report.age_s[row])
    span = f'{abs(age_s) / DAY_S:.1f} days' if abs(age_s) > DAY_S else f'{abs(age_s) / 3600:.1f} h'
    return _TEXTS.get(BaseState(report.state[row]), '').format(
        baseline=f'{report.baseline_m[row] / 1e3:.0f} km',
        offset=_offset_text(report.offset_m[row]),
        ahead=f' (its next is {-age_s:.0f} s ahead)' if age_s < 0 else '',
        apart=f'{span} {"earlier" if age_s > 0 else "later"}',
        age=f'over {max_age_s:g} s',
        common=report.common[row],
    )


def _offset_text(offset_m: Array) -> str:
    if np.isnan(offset_m).any():
        return 'they agree on no place'
    east_m, north_m, up_m = offset_m.tolist()
    text = f'{math.hypot(*offset_m):.0f} m apart: its ranges put it {_directions(offset_m, 0)}'
    if 3 * math.hypot(east_m, north_m) < abs(up_m) < _HIGHEST_GEOID_M:
        text += (
            ", which may be the geoid's height. Give the height above the ellipsoid, not above "
            'sea level'
        )
    return text


def _directions(enu_m: Array, decimals: int) -> str:
    names = ('west', 'east'), ('south', 'north'), ('lower', 'higher')
    parts = zip(enu_m.round(decimals).tolist(), names, strict=True)
    return ', '.join(f'{abs(x):.{decimals}f} m {pair[x > 0]}' for x, pair in parts if x)


def explain_height(report: BaseReport, row: int, settings: Settings) -> str:
    """Say so if the settings seem to give the base's marker for its antenna, or lack the marker."""
    if settings.corrections_base_antenna_height_m and not settings.corrections_base_ecef_m:
        return (
            f'corrections.base_antenna_height_m has no effect. Give the marker as {BASE_POSITION}'
        )
    if not (height_m := report.lacking_height_m[row]):
        return ''
    return (
        f"{BASE_POSITION} lies {height_m:.3f} m under the base's own position, which is just its "
        'antenna height. If it is the marker, all heights are that much too low: set '
        f'corrections.base_antenna_height_m to {height_m:.3f}'
    )


class _Site(NamedTuple):
    """A base station's ID and ECEF position."""

    station: int
    position_m: tuple[float, ...]


class BaseChanges:
    """Words each change of the base's station ID or position."""

    def __init__(self) -> None:
        """Start with no base."""
        self._site: _Site | None = None
        self._text, self._told_s, self._now_s = '', 0.0, 0.0

    def add(self, solutions: Solutions) -> list[str]:
        """Take a block, and tell of the changes in it."""
        if not (report := solutions.base):
            return []
        times_s = solutions.time_s.tolist()
        texts, self._now_s = [], times_s[-1]
        for row in np.flatnonzero(~np.isnan(report.position_m[:, 0])):
            site = _Site(report.station[row], tuple(report.position_m[row].tolist()))
            if self._site and site != self._site:
                self._told_s = times_s[row]
                self._text = _change_text(self._site, site, self._told_s % WEEK_S)
                texts.append(self._text)
            self._site = site
        return texts

    @property
    def recent(self) -> str:
        """The last change, for a while after it."""
        return self._text if 0 <= self._now_s - self._told_s < _CHANGE_SHOWN_S else ''


def _change_text(old: _Site, new: _Site, tow_s: float) -> str:
    step_m = to_enu(np.array(new.position_m), np.array(old.position_m))
    when, size = f'at GPS second {tow_s:.0f}', f'{math.hypot(*step_m):.3f} m'
    if old.station != new.station:
        return (
            f'the base changed from station {old.station} to {new.station} {when}, and its '
            f'position by {size}. The track steps by as much as their surveys disagree'
        )
    return (
        f"the base's position stepped by {size} {when} ({math.hypot(*step_m[:2]):.3f} m aside: "
        f'{_directions(step_m, 3)}). If its antenna stayed where it was, as after a new survey-in, '
        f'the track steps with it: set {BASE_POSITION} to prevent that'
    )


class BaseTally:
    """Count a recording's modes, the base's states and its changes."""

    def __init__(self) -> None:
        """Start with no epochs."""
        self._modes: Counter[int] = Counter()
        self._states: Counter[int] = Counter()
        self._texts: dict[int, str] = {}
        self._changes, self._height = BaseChanges(), ''
        self._first_changes: list[str] = []
        self._n_changes = 0

    def add(self, solutions: Solutions, settings: Settings) -> None:
        """Take a block. Epochs with no fix of their own say little of the base."""
        self._modes.update(solutions.best.mode[solutions.best.has_fix].tolist())
        if not (report := solutions.base):
            return
        rows = np.flatnonzero(solutions.fix.has_fix).tolist()
        self._states.update(states := report.state[rows].tolist())
        for state, last in dict(zip(states, rows, strict=True)).items():
            # The offset is an average, so its last value is its best.
            is_offset = state == BaseState.DOUBTFUL_POSITION
            if is_offset or state not in self._texts:
                row = last if is_offset else rows[states.index(state)]
                self._texts[state] = explain_base(report, row, settings.corrections_max_age_s)
        self._height = self._height or explain_height(report, -1, settings)
        changes = self._changes.add(solutions)
        self._first_changes = (self._first_changes + changes)[:_MOST_CHANGES]
        self._n_changes += len(changes)

    def complaints(self) -> list[str]:
        """List each fault once, with its share of the epochs, and then the changes."""
        total = self._states.total()
        texts = [
            f'{self._texts[state]}; in {count} of {total} epochs'
            for state, count in self._states.items()
            if state and (state not in _PASSING or count > _PASSING_SHARE * total)
        ]
        texts += filter(None, [self._height, *self._first_changes])
        if more := self._n_changes - len(self._first_changes):
            texts.append(f'the base or its position changed {more} more times')
        return texts

    def summary(self) -> str:
        """Count the modes, if there was a base."""
        counts = (f'{n} {MODE_NAMES[mode]}' for mode, n in sorted(self._modes.items()))
        return ', '.join(counts) if self._states else ''
