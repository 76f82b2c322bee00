# SPDX-License-Identifier: Apache-2.0
"""Smooth a stream of any length, in overlapping windows of bounded memory."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from lqlc_ros.estimation.filter.ambiguities import resolve
from lqlc_ros.estimation.filter.backward import smooth
from lqlc_ros.estimation.filter.forward import Filtered
from lqlc_ros.estimation.filter.hypothesis import Step
from lqlc_ros.estimation.filter.ranges import centred_fit
from lqlc_ros.estimation.filter.track import Estimates, by_hypothesis, estimates, joined, make_track
from lqlc_ros.estimation.results import Solutions, Track

WINDOW_BYTES = 200e6
_OVERLAP = 1 / 8  # of a window at each end, where it has seen too little of the far side
_MATRICES_PER_STEP = 7  # the size of the covariance, in a step and in a pass over it
_BYTES_PER_STEP = 12_000  # Python's own, for some fifty small objects
_BYTES_PER_SIGNAL = 400  # in the step, the held solutions and the jackknife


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
        """Give all blocks."""
        return self._release(len(self.steps)) if self._held else []

    def _release(self, limit: int) -> list[Solutions]:
        """Smooth the window, and give the blocks that end within `limit` steps, or else one."""
        ready: list[Solutions] = []
        with np.errstate(all='ignore'):
            runs = [_smoothed(self.steps[run]) for run in by_hypothesis(self.steps)]
            found = joined(runs) if runs else None
            while self._held and (not ready or self._released + len(self._held[0].rows) <= limit):
                solutions, settings, outcome, rows = self._held.popleft()
                if found and len(rows):
                    own = slice(self._released, self._released + len(rows))
                    part = Estimates._make(values[own] for values in found)
                    track = make_track(outcome, rows, part, solutions.ionosphere, settings)
                else:
                    track = Track.blank(outcome)
                ready.append(solutions._replace(smoothed=track))
                self._released += len(rows)
        context = min(self._released, int(len(self.steps) * _OVERLAP))
        del self.steps[: self._released - context]
        self._released = context
        self._bytes = _size_bytes(self._held, self.steps)
        return ready


def _smoothed(steps: list[Step]) -> Estimates:
    steps = smooth(steps)
    return estimates(steps, list(map(resolve, steps)), centred_fit(steps), smoothed=True)


def _size_bytes(blocks: Iterable[Filtered], steps: list[Step]) -> int:
    signals = sum(block.solutions.signals.sat.size for block in blocks)
    arrays = sum(x.model.design.nbytes + _MATRICES_PER_STEP * x.covariance.nbytes for x in steps)
    return _BYTES_PER_SIGNAL * signals + _BYTES_PER_STEP * len(steps) + arrays
