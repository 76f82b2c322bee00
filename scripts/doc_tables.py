# SPDX-License-Identifier: Apache-2.0
"""Print Markdown tables, and with --write put them between their markers in the docs."""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WRITE = '--write' in sys.argv[1:]


def markdown(rows: Iterable[Sequence[object]]) -> str:
    heading, *body = ['| ' + ' | '.join(map(str, row)) + ' |\n' for row in rows]
    return heading + '|---' * (heading.count('|') - 1) + '|\n' + ''.join(body)


def publish(name: str, rows: Iterable[Sequence[object]]) -> None:
    table = markdown(rows)
    print(f'{name}\n\n{table}', flush=True)
    for page in [ROOT / 'README.md', *(ROOT / 'docs').glob('*.md')] if WRITE else ():
        pattern = rf'(<!-- table: {name} -->\n).*?(<!-- end -->)'
        text, count = re.subn(
            pattern, lambda m: f'{m[1]}{table}\n{m[2]}', page.read_text(), flags=re.DOTALL
        )
        if count:
            page.write_text(text)


def published(page: str, name: str) -> dict[str, dict[str, str]]:
    """Read a table back from the docs, by the first cell of each row and by the heading."""
    text = (ROOT / 'docs' / page).read_text().partition(f'<!-- table: {name} -->\n')[2]
    lines = text.partition('\n\n')[0].splitlines()
    heading, _, *rows = ([cell.strip() for cell in line.split('|')[1:-1]] for line in lines)
    return {row[0]: dict(zip(heading, row, strict=True)) for row in rows}
