# SPDX-License-Identifier: Apache-2.0
"""Keep a file up to date from another thread, so that a slow disk holds up no epoch."""

import time
from collections.abc import Callable
from threading import Thread
from typing import Any


class Saver:
    """Writes one at a time, and no more often than its period."""

    def __init__(
        self, news: Callable[[], Any], write: Callable[[Any], None], period_s: float
    ) -> None:
        """Start idle. `news` gives what is unsaved, if anything, and `write` saves that."""
        self._news, self._write, self._period_s = news, write, period_s
        self._writer, self._due_s = Thread(), 0.0

    def save_if_due(self, *, at_once: bool = False) -> None:
        """Start a write if there is news."""
        is_due = at_once or time.monotonic() >= self._due_s
        if is_due and not self._writer.is_alive() and (news := self._news()):
            self._due_s = time.monotonic() + self._period_s
            self._writer = Thread(target=self._write, args=[news])
            self._writer.start()

    def close(self) -> None:
        """Write what is still unsaved."""
        if self._writer.is_alive():
            self._writer.join()
        if news := self._news():
            self._write(news)
