# SPDX-License-Identifier: Apache-2.0
"""The part of a recording that is examined. It is counted, not timed, so that reports repeat."""

from collections import deque
from collections.abc import Iterator

from lqlc_ros.check.tuning import TUNING
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.items import FromBase, Item, SensorItem

_EARLY_BASE_EPOCHS = 60  # a base's file may begin hours before the rover's, and only its last count


def start_of(items: Iterator[Item]) -> tuple[list[Item], bool]:
    """Take as much as the engine solves in good time, and tell whether more may follow."""
    start: list[Item] = []
    early: deque[Item] = deque(maxlen=_EARLY_BASE_EPOCHS)
    work, has_begun = 0.0, False
    for item in items:
        is_of_base = isinstance(item, FromBase) and isinstance(item.item, Epochs)
        if is_of_base and not has_begun:
            early.append(item)
            continue
        if not has_begun and isinstance(item, Epochs) and item.header['week'].any():
            start, has_begun = [*start, *early], True
        start.append(item)
        work += _work_of(item) if has_begun or isinstance(item, Epochs) else 0.0
        if work >= TUNING.most_work:
            return start, True
    return start, False


def _work_of(item: Item) -> float:
    """What an item costs the engine, in epochs."""
    if isinstance(item, SensorItem):
        return 1 / TUNING.samples_per_epoch
    inner = item.item if isinstance(item, FromBase) else item
    return len(inner) if isinstance(inner, Epochs) else 0.0
