# SPDX-License-Identifier: Apache-2.0
"""Smooth a stream of any length, in overlapping windows of bounded memory."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from lqlc_ros.estimation.fusion.filter import Filtered
from lqlc_ros.estimation.fusion.hypothesis import Step
from lqlc_ros.estimation.fusion.jackknife import centred_fit
from lqlc_ros.estimation.fusion.track import by_hypothesis, track_of, with_outcomes
from lqlc_ros.estimation.fusion.tuning import TUNING
from lqlc_ros.estimation.kalman.smoothing import smooth
from lqlc_ros.estimation.propagation.interface import POSITION
from lqlc_ros.estimation.results import Solutions, Track
from lqlc_ros.estimation.robust.linear import put, take
from lqlc_ros.estimation.sources.rtk.validation import Resolver

WINDOW_BYTES = 200e6
_OVERLAP = 1 / 8  # of a window at each end, where it has seen too little of the far side
_BYTES_PER_ELEMENT = 70  # of a covariance, for a step's matrices and a pass over them
_BYTES_PER_SIGNAL = 1000  # in the step, the held solutions and the jackknife


class Smoother:
    """Holds filtered blocks back until the epochs after them are known.

    Attributes:
        steps: The filter's, for the held blocks and for some epochs before them.
    """

    def __init__(self) -> None:
        """Start empty."""
        self.steps: list[Step] = []
        self._held: deque[Filtered] = deque()
        self._released = 0  # how many of the steps only give context
        self._bytes = 0.0

    def add(self, block: Filtered) -> list[Solutions]:
        """Take a block whose steps have just been added, and give any that are done."""
        self._held.append(block)
        self._bytes += _size_bytes([block], self.steps[len(self.steps) - len(block.rows) :])
        if self._bytes < WINDOW_BYTES:
            return []
        return self._release(int(len(self.steps) * (1 - _OVERLAP)))

    def flush(self) -> list[Solutions]:
        """Smooth with what there is, and release all blocks."""
        return self._release(len(self.steps)) if self._held else []

    def _release(self, limit: int) -> list[Solutions]:
        """Smooth the window, and give the blocks that end within `limit` steps, or else one."""
        ready: list[Solutions] = []
        with np.errstate(all='ignore'):
            window = Track.blank(np.zeros(len(self.steps), int))
            for run in by_hypothesis(self.steps):
                put(window, run, _smoothed(self.steps[run]))
            while self._held and (not ready or self._released + len(self._held[0].rows) <= limit):
                solutions, settings, outcome, rows = self._held.popleft()
                track = Track.blank(outcome)
                put(track, rows, take(window, self._released + np.arange(len(rows))))
                ready.append(solutions._replace(smoothed=with_outcomes(track, outcome, settings)))
                self._released += len(rows)
        context = min(self._released, int(len(self.steps) * _OVERLAP))
        del self.steps[: self._released - context]
        self._released = context
        self._bytes = _size_bytes(self._held, self.steps)
        return ready


def _smoothed(steps: list[Step]) -> Track:
    updates = [update for step in steps for update in (*step.before, step.update)]
    updates = smooth(updates, POSITION, TUNING.smoothed_within_m)
    ends = np.cumsum([1 + len(step.before) for step in steps]) - 1
    steps = [step._replace(update=updates[end]) for step, end in zip(steps, ends, strict=True)]
    resolver = Resolver()
    resolved = [resolver.resolve(step.epoch, step.update.state) for step in steps]
    return track_of(steps, resolved, centred_fit(steps), apart_m=None)


def _size_bytes(blocks: Iterable[Filtered], steps: list[Step]) -> int:
    signals = sum(block.solutions.signals.sat.size for block in blocks)
    sizes = [x.state.covariance.size for step in steps for x in (*step.before, step.update)]
    return _BYTES_PER_SIGNAL * signals + _BYTES_PER_ELEMENT * sum(sizes)
