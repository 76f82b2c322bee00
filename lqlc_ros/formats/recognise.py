# SPDX-License-Identifier: Apache-2.0
"""Tell an input's format from its content."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path

from lqlc_ros.errors import InputError
from lqlc_ros.files.archives import members
from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.rinex import rinex_kind
from lqlc_ros.formats.rtcm import frames as rtcm
from lqlc_ros.formats.rtcm.version2 import holds_version_2
from lqlc_ros.formats.ubx.frames import holds_a_frame
from lqlc_ros.formats.unused import note_unused

_BAG_MAGIC = {
    b'\x89MCAP0\r\n': 'mcap',
    b'SQLite format 3\0': 'sqlite3',
    b'#ROSBAG V2.0\n': 'ros1',
}
_OTHER_RAW_MESSAGES = {b'\x02\x10': 'RXM-RAW', b'\x03\x10': 'TRK-MEAS', b'\x03\x0a': 'TRK-TRKD5'}


def bag_storage(head: bytes) -> str | None:
    """Name the bag storage that a file's first bytes mark."""
    return next((name for magic, name in _BAG_MAGIC.items() if head.startswith(magic)), None)


def gnss_files(path: Path) -> list[Path]:
    """Give the inputs in a zip archive of several files, navigation first; else just the path.

    Raises:
        InputError: The archive holds none.
    """
    try:
        inside = members(path)
    except OSError:
        inside = []  # reading it will say why
    kinds = {}
    for member in inside:
        with suppress(InputError):
            if member.name != 'metadata.yaml':
                kinds[member] = recognise(member)
    if inside and not kinds:
        raise InputError(
            f'{path} holds no UBX log, RINEX or RTCM 3 file, or ROS bag. Give one of those.'
        )
    note_unused(path, 'files', {member.name: 1 for member in inside if member not in kinds})
    return sorted(kinds, key=lambda member: kinds[member] != 'navigation') or [path]


def other_raw_data(path: Path) -> str | None:
    """Name a u-blox message in a log that holds raw data but is not RXM-RAWX."""
    for chunk in read_chunks(path):
        for kind, name in _OTHER_RAW_MESSAGES.items():
            if holds_a_frame(chunk, kind):
                return name
    return None


def is_bag(path: Path) -> bool:
    """Tell whether a path is a bag folder, its metadata or a bag file."""
    if path.is_dir():
        return True
    head = next(read_chunks(path), b'')
    return bool(bag_storage(head)) or b'rosbag2_bagfile_information' in head[:100]


def recognise(path: Path) -> str:
    """Give `bag`, `ubx`, `rtcm`, or RINEX's `observation`, `hatanaka` or `navigation`.

    Raises:
        InputError: It is none of them.
    """
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f'{path} is a pipe or a device. Save its data to a file first.')
    if is_bag(path):
        return 'bag'
    chunks = read_chunks(path)
    if not (head := next(filter(None, chunks), b'')):
        raise InputError(f'{path} is empty. Check the recording.')
    if kind := rinex_kind(head):
        if head[257:262] == b'ustar':
            raise InputError(f'{path} is a tar archive. Unpack it first.')
        return kind
    if kind := _protocol(chain([head], chunks)):
        return kind
    if holds_version_2(head):
        raise InputError(
            f'{path} is RTCM 2, and only RTCM 3 is read. Choose an RTCM 3 stream, or convert it to '
            "RINEX with RTKLIB's `convbin -r rtcm2`."
        )
    if b'$GN' in head or b'$GP' in head:
        raise InputError(
            f'{path} holds NMEA but no UBX messages. Enable UBX output with RXM-RAWX and '
            'RXM-SFRBX on the receiver, and record again.'
        )
    raise InputError(
        f'{path} is not a UBX log, a RINEX or RTCM 3 file, or a ROS bag. Give one of those.'
    )


def _protocol(chunks: Iterable[bytes]) -> str | None:
    """Tell UBX from RTCM. Any UBX message, after any amount of other data, makes it a UBX log."""
    scanner, has_rtcm = rtcm.FrameScanner(), False
    for chunk in chunks:
        if holds_a_frame(chunk):
            return 'ubx'
        has_rtcm = has_rtcm or any(map(rtcm.message_number, scanner.feed(chunk)))
    return 'rtcm' if has_rtcm else None
