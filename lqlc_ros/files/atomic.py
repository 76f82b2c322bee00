# SPDX-License-Identifier: Apache-2.0
"""Write a file completely or not at all, and never over an input."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from lqlc_ros.errors import OutputError
from lqlc_ros.files.archives import container

STANDARD_OUTPUT = Path('-')


def protect_inputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that is an input, lies in an input bag, or is named twice.

    Raises:
        OutputError: An output is refused.
    """
    sources = [path for path in map(container, filter(None, inputs)) if path.exists()]
    seen = set()
    for output in filter(None, outputs):
        target = output.resolve()
        if target in seen:
            raise OutputError(f'{output} is named for two outputs. Give each its own name.')
        seen.add(target)
        for source in sources:
            if any(place.exists() and place.samefile(source) for place in (target, target.parent)):
                raise OutputError(
                    f'writing {output} would change the input {source}. Choose another name.'
                )


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` if the block succeeds.

    Raises:
        OutputError: The place cannot be written.
    """
    target = path.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix='.lqlc-', dir=target.parent) as folder:
            scratch = Path(folder) / target.name
            yield scratch
            if target.is_file():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(
            f'cannot write {path}: {error.strerror}. Check the folder and the free space.'
        ) from error


@contextmanager
def atomic_file(path: Path, mode: str = 'w') -> Iterator[IO[Any]]:
    """Open a file for `atomic_path`. `-`, pipes and devices are written as they are."""
    text: dict[str, Any] = {} if 'b' in mode else {'encoding': 'utf-8', 'errors': 'replace'}
    if path == STANDARD_OUTPUT:
        yield sys.stdout if text else sys.stdout.buffer
    elif path.is_dir():
        raise OutputError(f'{path} is a folder. Name a file.')
    elif path.is_char_device() or path.is_fifo():
        with path.open(mode, **text) as file:
            yield file
    else:
        with atomic_path(path) as scratch, scratch.open(mode, **text) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
