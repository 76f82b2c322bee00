# SPDX-License-Identifier: Apache-2.0
"""What joins a link's thread to its node."""

from collections.abc import Callable, Mapping
from threading import Event
from typing import NamedTuple

from lqlc_ros.receiver.outbox import Outbox


class Outlet(NamedTuple):
    """Where bytes, changes of state and measures of the load go, and the signal to stop."""

    send: Callable[[bytes], None]
    report: Callable[[int, str], None]
    stop: Event
    measured: Callable[[str, Mapping[str, object]], None]
    corrections: Outbox | None = None  # for the receiver
