# SPDX-License-Identifier: Apache-2.0
"""Open an input as bytes or lines, whatever its compression and text encoding."""

import codecs
import io
from collections.abc import Iterable, Iterator
from pathlib import Path

from lqlc_ros.errors import InputError
from lqlc_ros.files.archives import unpacked

MAX_LINE_CHARACTERS = 10_000

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: 'utf-32',
    codecs.BOM_UTF32_BE: 'utf-32',
    codecs.BOM_UTF16_LE: 'utf-16',
    codecs.BOM_UTF16_BE: 'utf-16',
}


def read_chunks(path: Path) -> Iterator[bytes]:
    """Yield a file's content, unpacked if need be.

    Raises:
        InputError: The file cannot be opened or unpacked.
    """
    try:
        yield from unpacked(path)
    except OSError as error:
        raise InputError(f'cannot read {path}: {error.strerror}. Check the path.') from error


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
