# SPDX-License-Identifier: Apache-2.0
"""Where one frame was in another at a past instant, from /tf, as tf2 would answer."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence

from lqlc_ros.messages.frame_tree import FrameTree, Transform, conjugate, frame_name, multiply

_HISTORY_LENGTH = 2000
_MAX_DISORDER_NS = 10**9  # further back than this, the clock itself was set


def interpolate(first: Transform, second: Transform, share: float) -> Transform:
    """Go a share of the way along a straight line and the shorter arc."""
    x, y, z, w = multiply(conjugate(first.rotation), second.rotation)
    sine = math.copysign(math.hypot(x, y, z), w)
    half_rad = share * math.atan2(abs(sine), abs(w))
    scale = math.sin(half_rad) / sine if sine else 0.0
    turn = scale * x, scale * y, scale * z, math.cos(half_rad)
    ends = zip(first.translation_m, second.translation_m, strict=True)
    x, y, z = (start + share * (end - start) for start, end in ends)
    return Transform((x, y, z), multiply(first.rotation, turn))


class History:
    """One frame's recent places.

    Attributes:
        parent: The frame that they are in; empty until there are any.
        stamps_ns: Their times, rising.
    """

    def __init__(self) -> None:
        """Start with none."""
        self.parent = ''
        self.stamps_ns: deque[int] = deque(maxlen=_HISTORY_LENGTH)
        self._places: deque[Transform] = deque(maxlen=_HISTORY_LENGTH)

    def add(self, parent: str, stamp_ns: int, place: Transform) -> None:
        """Take a place, unless it is a repeat or a straggler."""
        if parent != self.parent or stamp_ns < self.stamps_ns[-1] - _MAX_DISORDER_NS:
            self.parent = parent
            self.stamps_ns.clear()
            self._places.clear()
        if not self.stamps_ns or stamp_ns > self.stamps_ns[-1]:
            self.stamps_ns.append(stamp_ns)
            self._places.append(place)

    def at(self, stamp_ns: int) -> Transform | None:
        """Interpolate; None outside the times held."""
        stamps_ns = self.stamps_ns
        if not (stamps_ns and stamps_ns[0] <= stamp_ns <= stamps_ns[-1]):
            return None
        after = bisect_left(stamps_ns, stamp_ns)
        if stamps_ns[after] == stamp_ns:
            return self._places[after]
        share = (stamp_ns - stamps_ns[after - 1]) / (stamps_ns[after] - stamps_ns[after - 1])
        return interpolate(self._places[after - 1], self._places[after], share)


class Chain:
    """The links from a frame up to a reference, static or moving. Others on /tf cost nothing."""

    def __init__(self, tree: FrameTree, frame: str, reference: str) -> None:
        """Take the static transforms, which may still grow."""
        self._tree, self._frame, self._reference = tree, frame_name(frame), frame_name(reference)
        self._histories: dict[str, History] = {}
        self._links: list[Transform | History] = []  # upward; empty while there is a gap
        self.trace()

    def trace(self) -> None:
        """Find the links again, as the static transforms may have changed."""
        frame, passed = self._frame, set()
        links: list[Transform | History] = []
        while frame and frame not in passed:
            passed.add(frame)
            if place := self._tree.lookup(frame, self._reference):
                self._links = [*links, place]
                return
            top, place = self._tree.top(frame)
            history = self._histories.setdefault(top, History())
            links += [place, history]
            frame = history.parent
        self._links = []

    def add(self, stamp_ns: int, parent: str, child: str, numbers: Sequence[float]) -> None:
        """Take a link of /tf, as its translation and its quaternion."""
        if history := self._histories.get(frame_name(child)):
            place = Transform.from_numbers(numbers)
            if place and (parent := frame_name(parent)):
                is_new = parent != history.parent
                history.add(parent, stamp_ns, place)
                if is_new:
                    self.trace()

    @property
    def newest_ns(self) -> float | None:
        """The time up to which every link is known; None while there is a gap."""
        times_ns = [x.stamps_ns[-1] if isinstance(x, History) else math.inf for x in self._links]
        return min(times_ns, default=None)

    def at(self, stamp_ns: int) -> Transform | None:
        """Where the frame is in the reference, if every link is known for that time."""
        place = None
        for link in self._links:
            if not (step := link.at(stamp_ns) if isinstance(link, History) else link):
                return None
            place = step.compose(place) if place else step
        return place
