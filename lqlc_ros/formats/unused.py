# SPDX-License-Identifier: Apache-2.0
"""Name and count what an input holds that is not used, so that nothing is dropped in silence."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_MOST_NAMED = 40

_log = logging.getLogger(__name__)


def listing(counts: Mapping[str, int]) -> str:
    """Join the names that have a count, each as `name (count)`."""
    names = [f'{name} ({count})' for name, count in counts.items() if count]
    more = f' and {len(names) - _MOST_NAMED} more' * (len(names) > _MOST_NAMED)
    return ', '.join(names[:_MOST_NAMED]) + more


def note_unused(source: object, what: str, counts: Mapping[str, int]) -> None:
    """Log the unused parts of an input. This is no warning, as nearly every real file has some."""
    if text := listing(counts):
        _log.info('%s: %s not used: %s', source, what, text)


@contextmanager
def without_notes() -> Iterator[None]:
    """Silence `note_unused` during a look into an input, whose own reading may use more of it."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    _log.addFilter(is_warning)
    try:
        yield
    finally:
        _log.removeFilter(is_warning)


def warn_skipped(source: object, what: str, counts: Mapping[str, int]) -> None:
    """Warn of parts that should have held a value, counted by what is wrong with them."""
    if text := ', '.join(
        f'{count} {what}{"s" * (count > 1)} {reason}' for reason, count in counts.items() if count
    ):
        _log.warning('%s: skipped %s', source, text)
