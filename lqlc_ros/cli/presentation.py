# SPDX-License-Identifier: Apache-2.0
"""Tables for the terminal, and JSON and PNG files."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lqlc_ros.files.atomic import atomic_file

JSON_VERSION = 1


def print_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Align text to the left and figures to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print('  '.join(cells))


def write_json(path: Path, kind: str, content: Mapping[str, Any]) -> None:
    """Write a JSON document that names its format and version."""
    document = {'format': f'lqlc_ros {kind}', 'version': JSON_VERSION, **content}
    with atomic_file(path) as file:
        json.dump(document, file, indent=2, default=lambda array: array.tolist())
        file.write('\n')


def write_png(path: Path, figure: Any) -> None:
    """Write a matplotlib figure as a PNG file."""
    from lqlc_ros.evaluation.plots import to_png  # noqa: PLC0415 - matplotlib is slow to import

    with atomic_file(path, 'wb') as file:
        file.write(to_png(figure))
