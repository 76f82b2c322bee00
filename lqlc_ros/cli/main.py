# SPDX-License-Identifier: Apache-2.0
"""Parse the call, run its command, and turn errors into exit statuses."""

import gc
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from lqlc_ros.cli.parser import build_parser
from lqlc_ros.errors import LqlcError, SettingsError, needs_eval_extra
from lqlc_ros.threads import use_one_blas_thread

_INTERRUPTED = 130


class _Warnings(logging.Handler):
    """Print each note and warning once, although a file may be read twice."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._seen:
            self._seen.add(text)
            kind = 'warning' if record.levelno > logging.INFO else 'note'
            print(f'lqlc: {kind}: {text}', file=sys.stderr)


def program() -> int:
    """Run `main` as a process, with little garbage collection, as it makes few reference cycles."""
    gc.set_threshold(50_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    That is 0 for success, 1 for unusable input, no fix at all or a fault found, and 2 for a wrong
    call.
    """
    use_one_blas_thread()
    arguments = build_parser().parse_args(argv)
    log, handler = logging.getLogger('lqlc_ros'), _Warnings()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        try:
            # Each command imports only what it needs, since imports are much of a short run.
            gc.disable()
            try:
                command = import_module(f'lqlc_ros.cli.{arguments.command}')
            finally:
                gc.enable()
            return command.run(arguments) or 0
        except ModuleNotFoundError as error:
            raise needs_eval_extra(error.name) from error
    except LqlcError as error:
        print(f'lqlc: error: {error}', file=sys.stderr)
        return 2 if isinstance(error, SettingsError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    return 0
