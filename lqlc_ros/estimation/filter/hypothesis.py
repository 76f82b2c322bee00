# SPDX-License-Identifier: Apache-2.0
"""One run of the filter from one starting point."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lqlc_ros.estimation.filter.block import Block
from lqlc_ros.estimation.filter.epoch import Epoch
from lqlc_ros.estimation.filter.motion import (
    CLOCK,
    CLOCK_STEP,
    DRIFT,
    POSITION,
    VELOCITY,
    Motion,
    initial_state,
)
from lqlc_ros.estimation.filter.sources import SOURCES
from lqlc_ros.estimation.filter.sources.odometry import Odometry
from lqlc_ros.estimation.filter.update import Correction, Linearisation, linearise, update
from lqlc_ros.gnss.constants import Array

_NUMBERS = itertools.count()


class Step(NamedTuple):
    """One epoch of one hypothesis: all that the outputs and the smoother need."""

    hypothesis: int  # the same for all steps of one
    epoch: Epoch
    blocks: Mapping[str, slice]
    transition: Array
    predicted_covariance: Array
    model: Linearisation
    correction: Correction
    mean: Array
    covariance: Array
    labels: Mapping[str, Any]


class Hypothesis:
    """A state and the sources that feed it.

    Attributes:
        step: The newest epoch's.
    """

    def __init__(self, block: Block, row: int) -> None:
        """Start at a per-epoch fix, and update with its epoch."""
        solutions = block.snapshot.solutions
        self.state = initial_state(
            solutions.fix.ecef_m[row],
            solutions.quality.clock_bias_m[row],
            np.nan_to_num(block.rates_mps[row]),
            block.snapshot.sight.axes[row],
        )
        self._number = next(_NUMBERS)
        self._motion = Motion()
        self._odometry = Odometry()
        self._sources = [kind() for kind in SOURCES]
        self.step = self._update(block, row, 0.0)

    def advance(self, block: Block, row: int, dt_s: float) -> None:
        """Predict to an epoch, and update with it."""
        rates_mps, spread = block.rates_mps[row], block.snapshot.velocity.covariance[row]
        self._motion.predict(self.state, dt_s, self.step.epoch.axes, rates_mps, spread)
        self.step = self._update(block, row, dt_s)

    def _update(self, block: Block, row: int, dt_s: float) -> Step:
        state = self.state
        epoch = block.epoch_near(state[POSITION], row, dt_s)
        if reckoned := self._odometry.measure(epoch, state):
            epoch = epoch._replace(uses_odometry=True)
        measured = {
            source.name: rows for source in self._sources if (rows := source.measure(epoch, state))
        }
        if reckoned:
            measured[Odometry.name] = reckoned
        model, jumped = linearise(state, measured)
        predicted = state.covariance
        correction = update(state, model)
        self._motion.adapt(correction.gradient)
        part = model.parts.get(Odometry.name)
        self._odometry.review(epoch, state, correction.residual[part.rows] if part else None)
        ranges_alone = not any(rows.offset in (DRIFT, CLOCK_STEP) for rows in measured.values())
        if ranges_alone:
            self._motion.note_correction(correction.step[state.blocks[VELOCITY]])
        # They cannot tell the clock's wander from a change in height.
        if ranges_alone or CLOCK in jumped:
            self._motion.distrust_clock()
        return Step(
            self._number, epoch, state.blocks, state.transition, predicted,
            model, correction, state.mean, state.covariance, state.labels,
        )  # fmt: skip
