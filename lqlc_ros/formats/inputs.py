# SPDX-License-Identifier: Apache-2.0
"""One front end over every input format."""

import datetime
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType

from lqlc_ros.errors import InputError, needs_eval_extra
from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.recognise import gnss_files, is_bag, recognise
from lqlc_ros.formats.rinex import read_rinex
from lqlc_ros.formats.rtcm import UndatedError
from lqlc_ros.formats.ubx.decoder import UbxDecoder, UbxItem
from lqlc_ros.formats.ubx.frames import holds_a_frame
from lqlc_ros.formats.unused import note_unused
from lqlc_ros.items import Item, ReceiverFix
from lqlc_ros.settings import Settings

_NMEA = re.compile(rb'\$G[NP][A-Z]{3},')

_log = logging.getLogger(__name__)


def read(
    path: str | PathLike[str],
    *more_paths: str | PathLike[str],
    topic: str | None = None,
    date: datetime.date | None = None,
    corrections_topic: str | None = None,
    settings: Settings | None = None,
    static_tf: bool = False,
) -> Iterator[Item]:
    """Yield the epochs and navigation data of a UBX, RINEX or RTCM file or a bag, for an `Engine`.

    Args:
        path: The file, or a ROS 2 bag's folder. The format is told by content.
        more_paths: The parts that follow it. A bag's static transforms hold in later bags.
        topic: The measurement topic, for a bag with more than one receiver.
        date: The UTC day on which an RTCM file starts, if its messages leave the week open.
        corrections_topic: A base station's RTCM topic in the same bag.
        settings: The engine's, for a bag: they name the vehicle's sensors and their frames, and
            say which stamp an epoch gets.
        static_tf: Take the antenna's place from a bag even if the settings name no sensor's topic.

    Raises:
        LqlcError: The input cannot be used.
    """
    robot = None
    for file in (file for name in (path, *more_paths) for file in gnss_files(Path(name))):
        kind = recognise(file)
        if kind == 'ubx':
            yield from _read_log(file, date)
        elif kind == 'rtcm':
            yield from rtcm_reader().read_rtcm_rover(file, date)
        elif kind == 'bag':
            decoder = UbxDecoder()
            with bag_reader(file) as reader:
                if not robot and (settings or static_tf):
                    robot = reader.RobotTopics(settings or Settings(), static_tf=static_tf)
                yield from reader.read_bag(bag_root(file), topic, decoder, corrections_topic, robot)
            _report(file, decoder)
        else:
            yield from read_rinex(file, kind)


def _read_log(path: Path, date: datetime.date | None) -> Iterator[Item]:
    """Read a UBX log; if it has no raw data, then also any RTCM that the receiver wrote."""
    is_raw = False
    for item in read_ubx(path):
        is_raw = is_raw or not isinstance(item, ReceiverFix)
        yield item
    if not is_raw and rtcm_reader().serves_as_rover(path):
        try:
            yield from rtcm_reader().read_rtcm_rover(path, date)
        except UndatedError as error:
            _log.warning('its RTCM is not used, as %s', error)


def read_ubx(path: Path) -> Iterator[UbxItem]:
    """Yield a UBX log's items."""
    decoder = UbxDecoder()
    for chunk in read_chunks(path):
        yield from decoder.feed(chunk)
    yield from decoder.feed(b'', last=True)
    _report(path, decoder)


def lacks_raw_data(path: Path) -> bool:
    """Tell whether an input is sound, but only NMEA or a bag with no receiver's measurements."""
    with suppress(InputError):
        if is_bag(path):
            with bag_reader(path) as reader:
                return not reader.has_measurements(bag_root(path))
        head = next(filter(None, read_chunks(path)), b'')
        return bool(_NMEA.search(head)) and not holds_a_frame(head)
    return False


def rtcm_reader() -> ModuleType:
    """Give `rtcm.reader`, which most runs need not spend the time to import."""
    return import_module('lqlc_ros.formats.rtcm.reader')


@contextmanager
def bag_reader(path: Path) -> Iterator[ModuleType]:
    """Give `bags.reader`, which needs an optional package, and turn OSError into `InputError`."""
    try:
        from lqlc_ros.formats.bags import reader  # noqa: PLC0415
    except ImportError as error:
        raise needs_eval_extra(error.name) from error
    try:
        yield reader
    except OSError as error:
        raise InputError(f'cannot read {path}: {error}. Check its permissions.') from error


def _report(path: Path, decoder: UbxDecoder) -> None:
    note_unused(path, 'signals', decoder.unused)
    if decoder.scanner.damaged:
        _log.warning('%s: skipped %d damaged UBX frames', path, decoder.scanner.damaged)
    if decoder.scanner.was_cut:
        _log.warning('%s is cut inside a UBX frame; using everything before the cut', path)


def bag_root(path: Path) -> Path:
    """Let a bag's metadata file stand for its folder."""
    return path.parent if path.name == 'metadata.yaml' else path
