# SPDX-License-Identifier: Apache-2.0
"""Say why there is no fix, or what looks wrong, for the node and the command line."""

from collections import defaultdict, deque

import numpy as np

from lqlc_ros.estimation.results import USE_NAMES, Outcome, Solutions, Use
from lqlc_ros.estimation.snapshot.fix import MAX_PDOP
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import SYSTEM_NAMES, system_of

# Below a fifth of the true scale, the error grows by about a tenth; see `lqlc study`.
SCALE_RATIO_LIMIT = 5.0
_SCALE_WINDOW_EPOCHS = 60
_SCALE_MIN_RESIDUALS = 50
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
    Outcome.BAD_GEOMETRY: f'bad geometry, with PDOP over {MAX_PDOP:g}. Find more sky',
    Outcome.NOT_CONVERGED: 'the ranges agree on no position. Check that the navigation data '
    'belongs to this recording',
    Outcome.IMPLAUSIBLE: "the ranges give a point far from the Earth's surface. Look for "
    'interference or damaged data',
    Outcome.OVER_ALERT_LIMIT: 'the protection level is over integrity.alert_limit_m. Find more '
    'sky or raise the limit',
}


def explain(outcome: int, use: Array) -> str:
    """Give the cause and remedy of an epoch's failure, from its signals' `Use`."""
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


class ScaleWatch:
    """Compare each constellation's recent residuals with its scale."""

    def __init__(self) -> None:
        """Start with no residuals."""
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=_SCALE_WINDOW_EPOCHS)

    def add(self, solutions: Solutions) -> None:
        """Take an epoch, or a few spread over a block."""
        signals = solutions.signals
        rows = slice(None, None, max(len(signals.sat) // 20, 1))
        ratios = signals.residual_m[rows] / signals.scale_m[rows]
        self._recent.extend(zip(signals.sat[rows], ratios, strict=True))

    def complaints(self, scales_m: tuple[float, ...]) -> list[str]:
        """Name each scale that is far too small."""
        if not self._recent:
            return []
        sat, residual = (np.concatenate(parts) for parts in zip(*self._recent, strict=True))
        found = []
        for system, (name, scale_m) in enumerate(zip(SYSTEM_NAMES, scales_m, strict=True)):
            sizes = np.sort(np.abs(residual[(system_of(sat) == system) & ~np.isnan(residual)]))
            if len(sizes) >= _SCALE_MIN_RESIDUALS:
                ratio = sizes[3 * len(sizes) // 4] / _LOGISTIC_UPPER_QUARTILE
                if ratio > SCALE_RATIO_LIMIT:
                    found.append(
                        f'scale.{name} is {scale_m:g} m but the residuals show about '
                        f'{scale_m * ratio:.2g} m. Raise it, or run `lqlc fit`'
                    )
        return found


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
