# SPDX-License-Identifier: Apache-2.0
"""Open an input as bytes or lines, whatever its compression and text encoding."""

import codecs
import io
import logging
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from lqlc_ros.errors import InputError

CHUNK_BYTES = 1 << 18
MAX_LINE_CHARACTERS = 10_000
# Real logs shrink 3 to 10 times.
MAX_EXPANSION = 200

_GZIP = b'\x1f\x8b'
_OTHER_ARCHIVES = {
    b'\x1f\x9d': 'Unix compress (.Z)',
    b'PK\x03\x04': 'zip (or a spreadsheet, which must be saved as CSV)',
    b'BZh9': 'bzip2',
    b'\xfd7zXZ': 'xz',
    b'7z\xbc\xaf': '7-Zip',
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: 'utf-32',
    codecs.BOM_UTF32_BE: 'utf-32',
    codecs.BOM_UTF16_LE: 'utf-16',
    codecs.BOM_UTF16_BE: 'utf-16',
}

_log = logging.getLogger(__name__)


def read_chunks(path: Path) -> Iterator[bytes]:
    """Yield a file's content, gunzipped if need be.

    Raises:
        InputError: The file cannot be opened or is in another archive format.
    """
    try:
        with path.open('rb') as file:
            first = file.read(CHUNK_BYTES)
            for magic, name in _OTHER_ARCHIVES.items():
                if first.startswith(magic):
                    raise InputError(f'{path} is packed with {name}. Unpack it first.')
            chunks = chain([first], iter(lambda: file.read(CHUNK_BYTES), b''))
            yield from _gunzip(chunks, path) if first.startswith(_GZIP) else chunks
    except OSError as error:
        raise InputError(f'cannot read {path}: {error.strerror}. Check the path.') from error


def expansion_limit(path: Path) -> int:
    """Give the most bytes that a compressed file may expand to."""
    return MAX_EXPANSION * path.stat().st_size + 64 * CHUNK_BYTES


def _gunzip(chunks: Iterable[bytes], path: Path) -> Iterator[bytes]:
    limit = expansion_limit(path)
    inflater = zlib.decompressobj(31)
    total = 0
    try:
        for chunk in chunks:
            pending = chunk
            while pending:
                if inflater.eof:
                    if not pending.strip(b'\0'):
                        break
                    inflater = zlib.decompressobj(31)
                data = inflater.decompress(pending, CHUNK_BYTES)
                pending = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
                total += len(data)
                if total > limit:
                    raise InputError(
                        f'{path} expands more than {MAX_EXPANSION} times, which no GNSS log '
                        'does. If it is one, gunzip it first.'
                    )
                yield data
        yield inflater.flush()
    except zlib.error:
        _log.warning('%s: the gzip data is damaged; using what came before the damage', path)
    else:
        if not inflater.eof:
            _log.warning('%s: the gzip data is cut short; using what came before the cut', path)


def guess_encoding(head: bytes) -> str:
    """Name the text encoding that a file's first bytes mark."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if len(head) >= 8 and not any(head[1:8:2]) and all(head[0:8:2]):
        return 'utf-16-le'
    if len(head) >= 8 and not any(head[0:8:2]) and all(head[1:8:2]):
        return 'utf-16-be'
    return 'utf-8-sig'


def decode(chunks: Iterable[bytes]) -> Iterator[str]:
    """Yield text in pieces, with plain newlines.

    Bytes that are not UTF-8 become one replacement character each, which keeps the
    columns of Latin-1 text.
    """
    decoder = None
    for chunk in chunks:
        if decoder is None:
            codec = codecs.getincrementaldecoder(guess_encoding(chunk))('replace')
            decoder = io.IncrementalNewlineDecoder(codec, translate=True)
        yield decoder.decode(chunk)
    if decoder is not None:
        yield decoder.decode(b'', final=True)


def split_lines(chunks: Iterable[bytes], name: object) -> Iterator[str]:
    """Yield lines with their newline, so that a last line that was cut can be told.

    Raises:
        InputError: A line is longer than `MAX_LINE_CHARACTERS`.
    """
    rest = ''
    for text in decode(chunks):
        lines = io.StringIO(rest + text).readlines()
        if max(map(len, lines), default=0) > MAX_LINE_CHARACTERS:
            raise InputError(
                f'{name} has a line of over {MAX_LINE_CHARACTERS} characters, so it is not a '
                'text format that lqlc reads. Check that it is the right file.'
            )
        rest = lines.pop() if lines and not lines[-1].endswith('\n') else ''
        yield from lines
    if rest := rest.rstrip('\x1a\0'):
        yield rest


def read_text(path: Path) -> Iterator[str]:
    """Yield the text of a file that may hold binary data too; see `decode`."""
    return decode(read_chunks(path))


def read_lines(path: Path) -> Iterator[str]:
    """Yield a text file's lines; see `split_lines`."""
    return split_lines(read_chunks(path), path)
