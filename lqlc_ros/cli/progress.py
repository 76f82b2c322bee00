# SPDX-License-Identifier: Apache-2.0
"""The line that a long run shows on stderr."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

from lqlc_ros.files.archives import container
from lqlc_ros.files.progress import LISTENER
from lqlc_ros.formats.inputs import bag_root

AFTER_S = 2.0
EVERY_S = {True: 0.25, False: 10.0}  # on a terminal, and into a log


class Progress:
    """The progress line. It judges the time left by how much of the rover's files is read."""

    def __init__(self, logs: Sequence[Path], counts: Callable[[], str]) -> None:
        """Take the files in the order of reading, and a function that words the work done."""
        self._counts, self._paths = counts, list(map(bag_root, logs))
        self._share, self._started_s, self._due_s, self._is_shown = 0.0, 0.0, math.inf, False
        self._spans: dict[Path, tuple[float, float]] = {}

    @contextmanager
    def running(self) -> Iterator[None]:
        """Start the clock, and clear the line at the end."""
        sizes = list(map(_size_bytes, self._paths))
        total, starts = sum(sizes) or 1, accumulate(sizes, initial=0)
        spans = ((start / total, size / total) for size, start in zip(sizes, starts, strict=False))
        self._spans = dict(zip(self._paths, spans, strict=True))
        self._started_s = time.monotonic()
        self._due_s = self._started_s + AFTER_S
        LISTENER.set(self._note)
        try:
            yield
        finally:
            LISTENER.set(None)
            if self._is_shown and sys.stderr.isatty():
                print('\033[K', end='', file=sys.stderr)

    def _note(self, path: Path, share: float) -> None:
        if span := self._spans.get(path):
            self._share = span[0] + share * span[1]

    def show(self) -> None:
        """Write the line, if it is due."""
        if (now_s := time.monotonic()) < self._due_s:
            return
        terminal, text = sys.stderr.isatty(), self._counts()
        self._due_s, self._is_shown = now_s + EVERY_S[terminal], True
        if 0 < self._share < 1:
            left_s = (now_s - self._started_s) * (1 / self._share - 1)
            text += f'; {int(100 * self._share)} %, about {duration_text(left_s)} left'
        print(text, end='\033[K\r' if terminal else '\n', file=sys.stderr)


def duration_text(time_s: float) -> str:
    """Word a time no finer than an estimate deserves."""
    if time_s < 100:
        return f'{math.ceil(time_s)} s'
    return f'{time_s / 60:.0f} min' if time_s < 6000 else f'{time_s / 3600:.1f} h'


def _size_bytes(path: Path) -> int:
    files = path.iterdir() if path.is_dir() else [container(path)]
    return sum(file.stat().st_size for file in files if file.is_file())
