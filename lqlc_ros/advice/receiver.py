# SPDX-License-Identifier: Apache-2.0
"""Say why there is no fix, or what looks wrong, for the node and the command line."""

from collections import defaultdict, deque
from collections.abc import Mapping

import numpy as np

from lqlc_ros.estimation.results import USE_NAMES, Outcome, Solutions, Use
from lqlc_ros.estimation.single_point.tuning import TUNING
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import SYSTEM_NAMES, sat_name, system_of

# Below a fifth of the true scale, the error grows by about a tenth; see `lqlc study`.
SCALE_RATIO_LIMIT = 5.0
_SCALE_WINDOW_EPOCHS = 60
_SCALE_MIN_RESIDUALS = 50
# A few satellites are to blame if they lie this far off, and the ratio falls so much without them.
_FAR_SCALES, _STANDING_OUT = 50.0, 5.0
_GROSS_M = 500.0  # no scale that a street calls for explains this
# The upper quartile, since a fit with too small a scale zeroes some residuals.
_LOGISTIC_UPPER_QUARTILE = float(np.log(7))

# Reflections in the deepest street leave a source's median innovation under a third of this.
_INNOVATION_LIMIT = 60.0
_SOURCE_WINDOW_EPOCHS = 60
_SOURCE_MIN_EPOCHS = 5
_SIGN_REMEDY = 'Check the converter or driver, and above all the sign: '
_SOURCE_COMPLAINTS = {
    'pseudorange': 'most ranges are far from where the filter expects them. Check that the '
    'navigation data belongs to this recording, and look for interference',
    'doppler': 'the Doppler shifts do not fit the ranges, so the filter sets them aside and '
    f'per-epoch velocities are wrong. {_SIGN_REMEDY}positive for an approaching satellite',
    'carrier_phase': 'the carrier phases do not fit the ranges, so the filter sets them aside. '
    f'{_SIGN_REMEDY}the phase must grow with the range',
}

_EXPLANATIONS = {
    Outcome.NO_TIME: 'the receiver does not know the time yet. Give the antenna a view of the sky',
    Outcome.NO_MEASUREMENTS: 'the receiver tracks no supported signal. Check the antenna and its '
    'cable',
    Outcome.NO_EPHEMERIS: 'still collecting ephemerides, which takes 30 s of clear signal',
    Outcome.TOO_FEW_SATELLITES: 'too few satellites. A fix needs three, plus one for each '
    'constellation; find more sky, or check the masks and constellations',
    Outcome.BAD_GEOMETRY: f'bad geometry, with PDOP over {TUNING.max_pdop:g}. Find more sky',
    Outcome.NOT_CONVERGED: 'the ranges agree on no position. Check that the navigation data '
    'belongs to this recording',
    Outcome.IMPLAUSIBLE: "the ranges give a point far from the Earth's surface. Look for "
    'interference or damaged data',
    Outcome.OVER_ALERT_LIMIT: 'the protection level is over integrity.alert_limit_m. Find more '
    'sky or raise the limit',
}


def explain(outcome: int, use: Array) -> str:
    """The cause and remedy of an epoch's failure, from its signals' `Use`."""
    counts = np.bincount(use, minlength=len(Use))
    tracked = counts[Use.USED] + counts[Use.NO_EPHEMERIS :].sum()
    text = _EXPLANATIONS[Outcome(outcome)]
    if outcome == Outcome.NO_EPHEMERIS:
        return f'{text} ({tracked - counts[Use.NO_EPHEMERIS]} of {tracked} satellites have one)'
    if outcome == Outcome.TOO_FEW_SATELLITES:
        reasons = range(Use.CONSTELLATION_OFF, Use.NO_FIX)
        left_out = ''.join(f', {counts[n]} {USE_NAMES[n]}' for n in reasons if counts[n])
        return f'{text} ({counts[Use.NO_FIX]} usable{left_out})'
    return text


def explain_gap(outcome: int) -> str:
    """The cause and remedy of failures that a recording has beside its fixes."""
    if outcome == Outcome.NO_EPHEMERIS:
        return 'no ephemeris for enough satellites. Give --nav files that cover the whole recording'
    return _EXPLANATIONS[Outcome(outcome)]


class ScaleWatch:
    """Compare each constellation's recent residuals with its scale, and name those far off."""

    def __init__(self) -> None:
        """Start with no residuals."""
        self._recent: deque[tuple[Array, ...]] = deque(maxlen=_SCALE_WINDOW_EPOCHS)

    def add(self, solutions: Solutions) -> None:
        """Take an epoch, or a few spread over a block."""
        signals = solutions.signals
        rows = slice(None, None, max(len(signals.sat) // 20, 1))
        columns = signals.sat[rows], signals.residual_m[rows], signals.scale_m[rows]
        self._recent.extend(zip(*columns, strict=True))

    def complaints(self, scales_m: tuple[float, ...]) -> list[str]:
        """Name each scale that is far too small, or the few satellites that make it seem so."""
        if not self._recent:
            return []
        sat, residual_m, scale_m = (np.concatenate(x) for x in zip(*self._recent, strict=True))
        size = np.abs(residual_m / scale_m)
        gross = np.abs(residual_m) > _GROSS_M
        found = []
        for system, (name, set_m) in enumerate(zip(SYSTEM_NAMES, scales_m, strict=True)):
            own = (system_of(sat) == system) & ~np.isnan(size)
            if (
                own.sum() < _SCALE_MIN_RESIDUALS
                or (ratio := _ratio(size[own])) <= SCALE_RATIO_LIMIT
            ):
                continue
            sats = np.unique(sat[own]).tolist()
            lasting = [x for x in sats if np.median(size[own & (sat == x)]) > _FAR_SCALES]
            far = own & (gross | np.isin(sat, lasting if 2 * len(lasting) <= len(sats) else []))
            if (own & ~far).any() and _ratio(size[own & ~far]) * _STANDING_OUT >= ratio:
                found.append(
                    f'scale.{name} is {set_m:g} m but the residuals show about '
                    f'{set_m * ratio:.2g} m. Raise it, or run `lqlc fit`'
                )
            else:
                errors_m = {
                    x: float(np.median(np.abs(residual_m[far & (sat == x)])))
                    for x in np.unique(sat[far]).tolist()
                }
                found.append(far_off_text(errors_m, 'always or at times'))
        return found


def _ratio(sizes: Array) -> float:
    """The scale that residuals show over the one assumed, from their sizes in scales."""
    return float(np.sort(sizes)[3 * len(sizes) // 4] / _LOGISTIC_UPPER_QUARTILE)


def far_off_satellites(solutions: Solutions) -> dict[int, float]:
    """The newest error of each satellite that was left out of a block's fixes."""
    signals = solutions.signals
    far = signals.far_off_m != 0
    return dict(zip(signals.sat[far].tolist(), signals.far_off_m[far].tolist(), strict=True))


def _distance(size_m: float) -> str:
    return f'{size_m:.0f} m' if size_m < 1000 else f'{size_m / 1000:.1f} km'


def far_off_text(errors_m: Mapping[int, float], outcome: str = 'and were left out') -> str:
    """Name satellites whose ranges are far from what the others allow."""
    sizes = ', '.join(f'{sat_name(sat)} by {_distance(abs(x))}' for sat, x in errors_m.items())
    return (
        f'some satellites are far off, {outcome} ({sizes}). The receiver has a false lock on '
        'them, or their navigation data is wrong'
    )


class SourceWatch:
    """Notice a source of the filter that disagrees with it epoch after epoch."""

    def __init__(self) -> None:
        """Start with no epochs."""
        self._recent: dict[str, deque[float]] = defaultdict(
            lambda: deque(maxlen=_SOURCE_WINDOW_EPOCHS)
        )

    def add(self, solutions: Solutions) -> None:
        """Take a block."""
        for name, report in solutions.sources.items():
            self._recent[name].extend(report.normalised_innovation.tolist())

    def complaints(self) -> list[str]:
        """Name each source that has been far off in most of its recent epochs."""
        found = []
        for name, recent in self._recent.items():
            far = sum(size > _INNOVATION_LIMIT for size in recent)
            near = sum(size <= _INNOVATION_LIMIT for size in recent)
            if far >= _SOURCE_MIN_EPOCHS and far > near:
                found.append(_SOURCE_COMPLAINTS.get(name, f'{name} disagrees with the filter'))
        return found
