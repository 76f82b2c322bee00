# SPDX-License-Identifier: Apache-2.0
"""One front end over every input format."""

import datetime
import logging
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from lqlc_ros.errors import InputError, needs_eval_extra
from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.recognise import gnss_files, recognise
from lqlc_ros.formats.rinex import read_rinex
from lqlc_ros.formats.rtcm import read_rtcm_rover
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.formats.unused import note_unused
from lqlc_ros.items import Item

_log = logging.getLogger(__name__)


def read(
    path: str | PathLike[str], *, topic: str | None = None, date: datetime.date | None = None
) -> Iterator[Item]:
    """Yield the epochs and navigation data of a UBX, RINEX or RTCM file or a bag, for an `Engine`.

    Args:
        path: The file, or a ROS 2 bag's folder. The format is told by content.
        topic: The measurement topic, for a bag with more than one receiver.
        date: The UTC day on which an RTCM file starts, if its messages leave the week open.

    Raises:
        LqlcError: The input cannot be used.
    """
    for file in gnss_files(Path(path)):
        yield from _read_file(file, topic, date)


def _read_file(path: Path, topic: str | None, date: datetime.date | None) -> Iterator[Item]:
    kind = recognise(path)
    decoder = UbxDecoder()
    if kind == 'ubx':
        for chunk in read_chunks(path):
            yield from decoder.feed(chunk)
        yield from decoder.feed(b'', last=True)
    elif kind == 'rtcm':
        yield from read_rtcm_rover(path, date)
    elif kind == 'bag':
        try:
            from lqlc_ros.formats.bags.reader import read_bag  # noqa: PLC0415
        except ImportError as error:
            raise needs_eval_extra(error.name) from error
        try:
            yield from read_bag(bag_root(path), topic, decoder)
        except OSError as error:
            raise InputError(f'cannot read {path}: {error}. Check its permissions.') from error
    else:
        yield from read_rinex(path, kind)
    note_unused(path, 'signals', decoder.unused)
    if decoder.scanner.damaged:
        _log.warning('%s: skipped %d damaged UBX frames', path, decoder.scanner.damaged)
    if decoder.scanner.was_cut:
        _log.warning('%s is cut inside a UBX frame; using everything before the cut', path)


def bag_root(path: Path) -> Path:
    """Let a bag's metadata file stand for its folder."""
    return path.parent if path.name == 'metadata.yaml' else path
