# SPDX-License-Identifier: Apache-2.0
"""A base station's files, read beside the rover's as if they had arrived without delay."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from os import PathLike
from pathlib import Path

from lqlc_ros.errors import InputError
from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.inputs import bag_reader, bag_root, read_ubx, rtcm_reader
from lqlc_ros.formats.recognise import gnss_files, recognise
from lqlc_ros.formats.rinex import read_rinex
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.station import Station
from lqlc_ros.items import FromBase, Item, ReceiverItem

_AHEAD_S = 1.0


def with_base(
    rover: Iterable[Item], *paths: str | PathLike[str], topic: str | None = None
) -> Iterator[Item]:
    """Put a base station's items among the rover's, for an `Engine`.

    Args:
        rover: As from `read`. Its first dated epoch tells the week of RTCM that has none.
        paths: RTCM 3, RINEX, UBX or bags, in any order.
        topic: The base station's topic, if a path is a bag.

    Raises:
        LqlcError: A file cannot be used.
    """
    files = [file for path in paths for file in gnss_files(Path(path))]
    kinds = dict(zip(files, map(recognise, files), strict=True))
    base: Iterator[ReceiverItem] | None = None
    base_s = last_s = -math.inf
    for item in rover:
        if not isinstance(item, Epochs):
            yield item
            continue
        for row, time_s in enumerate(item.time_s.tolist()):
            if item.header['week'][row] > 0:
                base = base or _in_time_order(kinds, topic, time_s)
                # Read until two base epochs in a row lie ahead: one wild time tag must not stop it.
                while base_s < time_s + _AHEAD_S and (sent := next(base, None)) is not None:
                    if isinstance(sent, Epochs) and len(sent):
                        base_s, last_s = min(last_s, float(sent.time_s[-1])), float(sent.time_s[-1])
                    yield FromBase(sent)
            yield item[row : row + 1]


def _in_time_order(
    kinds: dict[Path, str], topic: str | None, near_time_s: float
) -> Iterator[ReceiverItem]:
    """Chain the items of the base's files, in the order of each file's first dated epoch."""
    started: list[tuple[float, Iterator[ReceiverItem]]] = []
    for path, kind in kinds.items():
        items, head, start_s = _read_base(path, kind, topic, near_time_s), [], -math.inf
        for item in items:
            head.append(item)
            if isinstance(item, Epochs) and item.header['week'].any():
                start_s = float(item.time_s.max())
                break
        started.append((start_s, chain(head, items)))
    started.sort(key=lambda pair: pair[0])
    if started and started[-1][0] == -math.inf:
        path = next(iter(kinds))
        raise InputError(
            rtcm_reader().why_no_epochs(path)
            if kinds[path] == 'rtcm'
            else f"{path} has no dated observations. Give --base the base station's RTCM 3, its "
            'RINEX observations or a log with RXM-RAWX; navigation data goes with --nav.'
        )
    return chain.from_iterable(items for _, items in started)


def _read_base(
    path: Path, kind: str, topic: str | None, near_time_s: float
) -> Iterator[ReceiverItem]:
    if kind == 'bag':
        with bag_reader(path) as reader:
            yield from reader.read_base_bag(bag_root(path), topic, near_time_s)
    elif kind == 'rtcm':
        yield from rtcm_reader().read_rtcm(path, near_time_s)
    elif kind == 'ubx':
        # A base's log often holds the RTCM that it sent, which is what a rover would have had.
        decoder = rtcm_reader().RtcmDecoder(near_time_s)
        sent = (item for chunk in read_chunks(path) for item in decoder.feed(chunk))
        station = Station()
        for item in sent:
            if isinstance(item, Epochs):
                yield from rtcm_reader().read_rtcm(path, near_time_s)
                return
            station = item if isinstance(item, Station) else station
        yield station
        yield from read_ubx(path)
    else:
        yield from read_rinex(path, kind, as_base=True)
