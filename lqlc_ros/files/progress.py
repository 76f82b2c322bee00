# SPDX-License-Identifier: Apache-2.0
"""Lets the readers report their progress to a listener, such as a progress display."""

from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path

LISTENER: ContextVar[Callable[[Path, float], None] | None] = ContextVar('listener', default=None)


def note_progress(path: Path, share: float) -> None:
    """Tell the listener, if any, what share of a file or a bag has been read."""
    if listener := LISTENER.get():
        listener(path, share)
