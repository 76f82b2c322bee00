# SPDX-License-Identifier: Apache-2.0
"""Look ahead in a file for the time at which it starts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.rtcm.decoder import RtcmDecoder, RtcmItem
from lqlc_ros.gnss.ephemeris import Ephemeris, KeplerEphemeris
from lqlc_ros.gnss.epochs import Epochs

_ENOUGH_EPHEMERIDES = 500  # to take the file for one that has no epochs


def file_items(path: Path, decoder: RtcmDecoder) -> Iterator[RtcmItem]:
    """Decode a whole file."""
    for chunk in read_chunks(path):
        yield from decoder.feed(chunk)
    yield from decoder.feed(b'', last=True)


def own_time_s(path: Path, most_epochs: int) -> float | None:
    """Give a time near the start, if the messages among the first epochs state one."""
    decoder = RtcmDecoder()
    clock, epochs, ephemerides, first_s = decoder.clock, 0, 0, None
    for item in file_items(path, decoder):
        epochs += isinstance(item, Epochs)
        ephemerides += isinstance(item, Ephemeris)
        first_s = first_s or clock.now_s
        if clock.is_settled or epochs > most_epochs:
            break
        if not epochs and ephemerides > _ENOUGH_EPHEMERIDES:
            break
    if clock.is_settled:
        return clock.now_s
    # A date that disagrees with the time tags is a stale ephemeris's.
    return None if epochs else first_s


def start_time_s(path: Path, near_time_s: float) -> float:
    """Improve a time that may be days off, as GLONASS's messages need the right day."""
    decoder = RtcmDecoder(near_time_s)
    toes_s = []
    for count, item in enumerate(file_items(path, decoder)):
        if decoder.clock.is_exact:
            return decoder.clock.now_s or near_time_s
        if isinstance(item, KeplerEphemeris):
            toes_s.append(item.toe_time_s)
        if count > _ENOUGH_EPHEMERIDES:
            break
    return float(np.median(toes_s or [near_time_s]))
