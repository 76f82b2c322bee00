# SPDX-License-Identifier: Apache-2.0
"""How far the readers have come, for whoever wants to know."""

from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path

LISTENER: ContextVar[Callable[[Path, float], None] | None] = ContextVar('listener', default=None)


def note_progress(path: Path, share: float) -> None:
    """Tell the listener, if any, what share of a file or a bag has been read."""
    if listener := LISTENER.get():
        listener(path, share)
