# SPDX-License-Identifier: Apache-2.0
"""Unpack gzip, bzip2, xz, zstd, Unix compress and zip, as streams and within a limit.

`data.zip/rover.obs` names one file in a zip archive.
"""

import errno
import logging
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from lqlc_ros.errors import InputError, needs_eval_extra
from lqlc_ros.files.progress import note_progress

CHUNK_BYTES = 1 << 18
# Real logs shrink 3 to 10 times.
MAX_EXPANSION = 200

_MAGIC = {
    b'\x1f\x8b': 'gzip',
    b'\x1f\x9d': 'compress',
    b'PK\x03\x04': 'zip',
    b'\xfd7zXZ': 'xz',
    b'\x28\xb5\x2f\xfd': 'zstd',
    b'7z\xbc\xaf': '7-Zip',
    **{b'BZh%d1AY' % level: 'bzip2' for level in range(1, 10)},
}
_MAX_LAYERS = 3
_MAX_MEMBERS = 1000
_SPREADSHEET_MEMBERS = {'[Content_Types].xml', 'mimetype'}

_log = logging.getLogger(__name__)


def packing(head: bytes) -> str | None:
    """Name the archive format that a file's first bytes mark."""
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)


def container(path: Path) -> Path:
    """Give the file on disk: the path itself, or the archive that it reaches into."""
    return next((x for x in (path, *path.parents) if x.is_file()), path)


def expansion_limit(path: Path) -> int:
    """Give the most bytes that a compressed file may expand to."""
    return MAX_EXPANSION * container(path).stat().st_size + 64 * CHUNK_BYTES


def members(path: Path) -> list[Path]:
    """Give the files in a zip archive of several, in order of name; else nothing.

    Raises:
        InputError: It is a damaged archive, or a spreadsheet.
    """
    if not path.is_file():
        return []
    with path.open('rb') as file:
        if packing(file.read(8)) != 'zip':
            return []
        archive, names = _open_zip(file, path)
        if sum(archive.getinfo(name).file_size for name in names) > expansion_limit(path):
            raise _too_large(path)
    return [path / name for name in names] if len(names) > 1 else []


def unpacked(path: Path) -> Iterator[bytes]:
    """Yield a file's content. A damaged archive is read up to the damage, with a warning.

    Raises:
        InputError: It expands too far, or cannot be unpacked.
        OSError: It cannot be read.
    """
    outer = container(path)
    with ExitStack() as stack:
        stream: Any = stack.enter_context(outer.open('rb'))
        member = path.relative_to(outer).as_posix() if outer != path else ''
        kind = packing(stream.peek(8))
        gauge = _gauge(stream)
        if member and kind != 'zip':
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        if not kind:
            while data := stream.read(CHUNK_BYTES):
                note_progress(path, gauge())
                yield data
            return
        limit, held = expansion_limit(path), b''
        try:
            for _ in range(_MAX_LAYERS):
                stream = stack.enter_context(_OPENERS[kind](stream, path, member))
                if kind in ('zip', 'compress'):  # these do not read the file from end to end
                    gauge = _gauge(stream, getattr(stream, 'size', 0))
                if not (inner := packing(stream.peek(8))):
                    break
                kind, member = inner, ''
            while data := stream.read1(CHUNK_BYTES):
                held, limit = held + data, limit - len(data)
                if limit < 0:
                    raise _too_large(path)
                if len(held) >= CHUNK_BYTES:
                    note_progress(path, gauge())
                    yield held
                    held = b''
        except _damage(kind) as error:
            fault = 'cut short' if isinstance(error, EOFError) else 'damaged'
            _log.warning('%s: the %s data is %s; using what came before', path, kind, fault)
        yield held


def _gauge(stream: IO[bytes], size: int = 0) -> Callable[[], float]:
    """Make a function that tells what fraction of a file, or of `size` bytes, has been read."""
    size = size or os.fstat(stream.fileno()).st_size
    return lambda: stream.tell() / size if size else 0.0


def zstd_module() -> Any:
    """Import zstd: the standard library's, or before Python 3.14 the one that rosbags brings."""
    try:
        return import_module(
            'compression.zstd' if sys.version_info >= (3, 14) else 'backports.zstd'
        )
    except ImportError as error:
        raise needs_eval_extra('backports.zstd') from error


def _damage(kind: str) -> tuple[type[Exception], ...]:
    """List the exceptions that damaged data of this kind can raise."""
    from lzma import LZMAError  # noqa: PLC0415 - imports count, and most files are not packed
    from zipfile import BadZipFile  # noqa: PLC0415

    zstd_errors = [zstd_module().ZstdError] if kind == 'zstd' else []
    return EOFError, OSError, zlib.error, LZMAError, BadZipFile, *zstd_errors


def _too_large(path: Path) -> InputError:
    return InputError(
        f'{path} expands more than {MAX_EXPANSION} times, which no GNSS log does. If it is one, '
        'unpack it first.'
    )


def _standard(module: str) -> Callable[[IO[bytes], Path, str], Any]:
    return lambda stream, *_: import_module(module).open(stream)


def _open_zip(stream: IO[bytes], path: Path) -> tuple[Any, list[str]]:
    import zipfile  # noqa: PLC0415

    try:
        archive = zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(f'{path} is a cut or damaged zip archive. Get a whole copy.') from None
    if _SPREADSHEET_MEMBERS & set(archive.namelist()):
        raise InputError(f'{path} is a spreadsheet or a document. Save it as CSV.')
    hidden = ('.', '__MACOSX')
    names = sorted(
        name
        for name in archive.namelist()
        if not name.endswith('/') and not any(x.startswith(hidden) for x in Path(name).parts)
    )
    if len(names) > _MAX_MEMBERS or any(Path(name).is_absolute() for name in names):
        raise InputError(f'{path} has over {_MAX_MEMBERS} files, or absolute paths. Unpack it.')
    return archive, names


def _unzip(stream: IO[bytes], path: Path, member: str) -> Any:
    archive, names = _open_zip(stream, path)
    chosen = [name for name in names if not member or Path(name) == Path(member)]
    if len(chosen) != 1:
        raise InputError(
            f'{path} does not name one file. Write {container(path)}/NAME, with one of: '
            f'{", ".join(names[:20]) or "(the archive is empty)"}.'
        )
    try:
        opened = archive.open(chosen[0])
    except RuntimeError as error:
        raise InputError(f'{path} is encrypted or unusually packed. Unpack it first.') from error
    opened.size = archive.getinfo(chosen[0]).file_size or 1
    return opened


def _uncompress(stream: IO[bytes], path: Path, _: str) -> Any:
    # The library pushes its output, so that goes through a file.
    import tempfile  # noqa: PLC0415

    try:
        import ncompress  # noqa: PLC0415
    except ImportError as error:
        raise needs_eval_extra(error.name) from error
    plain, limit = tempfile.TemporaryFile(), expansion_limit(path)  # noqa: SIM115

    class Bounded:
        def write(self, data: bytes) -> int:
            if plain.tell() > limit:
                raise _too_large(path)
            return plain.write(data)

    try:
        ncompress.decompress(stream, Bounded())
    except ValueError:
        _log.warning('%s: the compress data is damaged; using what came before', path)
    plain.seek(0)
    return plain


def _refuse_7zip(_: IO[bytes], path: Path, __: str) -> Any:
    raise InputError(f'{path} is packed with 7-Zip. Unpack it first.')


_OPENERS = {
    'gzip': _standard('gzip'),
    'bzip2': _standard('bz2'),
    'xz': _standard('lzma'),
    'zstd': lambda stream, *_: zstd_module().open(stream),
    'zip': _unzip,
    'compress': _uncompress,
    '7-Zip': _refuse_7zip,
}
