# SPDX-License-Identifier: Apache-2.0
"""An alternative hypothesis, carried beside the leader until the ranges decide between them."""

import math
from collections import deque

import numpy as np

from lqlc_ros.estimation.fusion.hypothesis import Hypothesis, Step
from lqlc_ros.estimation.fusion.tuning import TUNING
from lqlc_ros.estimation.kalman.update import INFORMATION_PER_WEIGHT
from lqlc_ros.estimation.propagation.interface import POSITION
from lqlc_ros.estimation.results import Signals, Use
from lqlc_ros.estimation.robust.linear import leverage, solve
from lqlc_ros.estimation.robust.losses import ONE_SIDED, TWO_SIDED
from lqlc_ros.estimation.sources.gnss.pseudorange import Pseudorange

_KEPT_STEPS = 500


class Alternative:
    """A clone of the leader that has been moved to a single-point fix.

    Attributes:
        evidence: In its favour.
        has_won: It should replace the leader.
        has_lost: It fits worse than the leader, or has come round to it.
        separation_m: Its ECEF offset from the leader, times its share of the winning evidence.
        steps: Its newest, which replace the leader's in the smoother if it wins.
    """

    def __init__(self, hypothesis: Hypothesis, leader: Step) -> None:
        """Start at an epoch that both have taken."""
        self.hypothesis = hypothesis
        self.steps: deque[Step] = deque(maxlen=_KEPT_STEPS)
        self.evidence = 0.0
        self.compare(leader)

    def compare(self, leader: Step) -> None:
        """Weigh an epoch that both have taken."""
        own, part = self.hypothesis.step, leader.update.stack.parts.get(Pseudorange.name)
        samples = 0.0 if not part else part.deweighting if self.steps else 1.0
        self.steps.append(own)
        self.evidence *= 1 - samples / TUNING.remembered_samples
        self.evidence += _cost(leader, samples) - _cost(own, samples)
        ours, theirs = own.update.state, leader.update.state
        apart_m = ours[POSITION] - theirs[POSITION]
        spread_m2 = ours.covariance_of(POSITION) + theirs.covariance_of(POSITION)
        is_apart = _is_apart(apart_m @ solve(spread_m2, apart_m))
        self.has_won = is_apart and self.evidence > TUNING.winning_evidence
        self.has_lost = not (is_apart and self.evidence > 0)
        self.separation_m = apart_m * (self.evidence / TUNING.winning_evidence)


def fix_fits_better(signals: Signals, row: int, step: Step) -> bool:
    """Tell whether an epoch's single-point fix is worth starting an alternative from."""
    state, part = step.update.state, step.update.stack.parts.get(Pseudorange.name)
    apart_m = math.dist(step.epoch.fix_m, state[POSITION])
    if not (part and _is_apart(apart_m**2 / state.covariance_of(POSITION).trace())):
        return False
    used = signals.use[row] == Use.USED.value
    residual = signals.residual_m[row, used] / signals.scale_m[row, used]
    theirs = np.mean(TWO_SIDED.cost(residual) + signals.leverage[row, used])
    return bool(theirs < TWO_SIDED.cost(step.update.residual_of(part)).mean())


def _is_apart(squared_sigmas: float) -> bool:
    return bool(squared_sigmas > TUNING.same_place_sigmas**2)


def _cost(step: Step, samples: float) -> float:
    """The ranges' cost, plus the degrees of freedom that were spent on lowering it."""
    _, stack, correction, state = step.update
    if not (part := stack.parts.get(Pseudorange.name)):
        return 0.0
    spent = correction.weight[part.rows] @ leverage(stack.jacobian[part.rows], state.covariance)
    cost = ONE_SIDED._replace(short_knee=TUNING.short_knee).cost(step.update.residual_of(part))
    return float(samples * cost.sum() + INFORMATION_PER_WEIGHT * spent)
