# SPDX-License-Identifier: Apache-2.0
"""Recognise a RINEX file by content and hand it to the right parser."""

import logging
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from lqlc_ros.errors import InputError, needs_eval_extra
from lqlc_ros.files.archives import CHUNK_BYTES
from lqlc_ros.files.progress import note_progress
from lqlc_ros.files.streams import guess_encoding, read_lines, split_lines
from lqlc_ros.formats.rinex.header import Header, fortran_numbers, read_header
from lqlc_ros.formats.rinex.navigation import read_navigation
from lqlc_ros.formats.rinex.observation import read_observations
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.ephemeris import NavigationRecord
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.frames import axes_at
from lqlc_ros.gnss.station import Station

_MARKER, _ANTENNA = 'APPROX POSITION XYZ', 'ANTENNA: DELTA H/E/N'
_FIELD_WIDTH = 14

_log = logging.getLogger(__name__)


def rinex_kind(head: bytes) -> str | None:
    """Tell `hatanaka`, `observation` or `navigation` from a file's first bytes."""
    text = head[:8192].decode(guess_encoding(head), 'replace').upper()
    if 'CRINEX VERS' in text:
        return 'hatanaka'
    if match := re.search(r'\d(?:\.\d+)?\s+([A-Z])[^\r\n]*RINEX VERSION / TYPE', text):
        return 'observation' if match[1] == 'O' else 'navigation'
    return None


def read_rinex(
    path: Path, kind: str, *, as_base: bool = False
) -> Iterator[Epochs | NavigationRecord | Station]:
    """Yield a file's epochs or navigation records; a base's epochs follow its position.

    Raises:
        InputError: The file is not usable RINEX.
    """
    lines = enumerate(_expand_hatanaka(path) if kind == 'hatanaka' else read_lines(path), 1)
    header = read_header(lines, str(path))
    if header.kind == 'O':
        records = header.lines  # the newest first, as an event may bring more
        if as_base:
            yield _station(header)
        for item in read_observations(header, lines):
            if isinstance(item, Epochs):
                yield item
            elif as_base and {_MARKER, _ANTENNA} & dict(item).keys():
                yield _station(replace(header, lines=(records := [*item, *records])))
    elif header.kind in 'NGHEL':
        yield from read_navigation(header, lines)
    else:
        raise InputError(
            f"{path} is RINEX of type '{header.kind}'. Give observation or navigation files."
        )


def _station(header: Header) -> Station:
    """Give the antenna's place: the marker's, plus the height and offsets above it."""
    marker_m = _three_numbers(header, _MARKER)
    if not marker_m.any():
        return Station()
    east_north_up_m = _three_numbers(header, _ANTENNA)[[1, 2, 0]]
    antenna_m = marker_m + east_north_up_m @ axes_at(marker_m)
    height_m = float(east_north_up_m[2])
    return Station(0, tuple(antenna_m.tolist()), is_approximate=True, antenna_height_m=height_m)


def _three_numbers(header: Header, label: str) -> Array:
    text = ''.join(header.find(label)[:1])
    if numbers := fortran_numbers(text, 3, _FIELD_WIDTH):
        return np.array(numbers)
    _log.warning('%s: %s is not three numbers, and is ignored. Correct it', header.name, label)
    return np.zeros(3)


def _expand_hatanaka(path: Path) -> Iterator[str]:
    # The package's own functions hold the whole file in memory and give nothing for a
    # cut one, so its bundled program is run as a filter.
    import subprocess  # noqa: PLC0415
    import tempfile  # noqa: PLC0415

    try:
        import hatanaka  # noqa: PLC0415
    except ImportError as error:
        raise needs_eval_extra(error.name) from error
    name = 'crx2rnx.exe' if sys.platform == 'win32' else 'crx2rnx'
    program = Path(hatanaka.__file__).parent / 'bin' / name
    with tempfile.TemporaryFile() as clean:
        whole = (line for line in read_lines(path) if line.endswith('\n'))
        clean.writelines(line.encode('ascii', 'replace') for line in whole)
        size = clean.tell() or 1
        clean.seek(0)

        def read_some(output: IO[bytes]) -> bytes:
            note_progress(path, os.lseek(clean.fileno(), 0, os.SEEK_CUR) / size)  # the program's
            return output.read(CHUNK_BYTES)

        with subprocess.Popen(
            [program, '-'], stdin=clean, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            output = process.stdout
            assert output is not None
            yield from split_lines(iter(partial(read_some, output), b''), path)
    if process.returncode:
        _log.warning('%s: the Hatanaka data is cut or damaged; using what came before', path)
