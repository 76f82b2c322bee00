# SPDX-License-Identifier: Apache-2.0
"""How large some errors are at present, learnt from samples of them."""

import math
from collections.abc import Sequence

import numpy as np

from lqlc_ros.gnss.constants import Array

# Samples are judged by Student's density, whose tail keeps a few wild ones from deciding. With
# this width it peaks for logistic errors where their scale is the one tried.
_DEGREES, _WIDTH = 4.0, 1.49
# Errors may be small together for a moment, so one independent sample lowers the level no further.
_FASTEST_FALL = 0.68


class NoiseLevel:
    """A probability for each of some factors on a nominal scale.

    A few large errors refute a small factor at once, while small errors only slowly favour it.
    So the level rises quickly, and falls slowly.
    """

    def __init__(self, factors: Sequence[float], prior: Sequence[float], memory_s: float) -> None:
        """Start from the prior, to which the level returns in `memory_s` without evidence."""
        self._squares, self._memory_s = np.square(factors), memory_s
        self._probability = self._prior = np.array(prior) / sum(prior)
        self._least = 0.0

    @property
    def factor(self) -> float:
        """The root of the expected square, as far as the level may have fallen yet."""
        return max(math.sqrt(self._probability @ self._squares), self._least)

    def wait(self, dt_s: float) -> None:
        """Let time pass, in which the level may have changed."""
        kept = math.exp(-dt_s / self._memory_s)
        self._probability = self._prior + kept * (self._probability - self._prior)

    def learn(
        self, residual: Array, unknowns: int, deweighting: float, floor: Array | float = 0.0
    ) -> None:
        """Weigh the residuals of a fit.

        Args:
            residual: Over their nominal scale.
            unknowns: The fit's, which have taken up a part of the errors.
            deweighting: The part of an independent sample that each is.
            floor: The scale of what else is in them, in the same unit.
        """
        if len(residual) <= unknowns:
            return
        spare = 1 - unknowns / len(residual)
        square = self._squares[:, None] + np.square(floor)
        tail = np.log1p(np.square(residual / _WIDTH) / (spare * _DEGREES * square))
        cost = (np.log(square) + (_DEGREES + 1) * tail).sum(axis=1) * (deweighting * spare / 2)
        weight = self._probability * np.exp(cost.min() - cost)
        if (total := weight.sum()) > 0:
            self._least = self.factor * _FASTEST_FALL**deweighting
            self._probability = weight / total
