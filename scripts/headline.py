# SPDX-License-Identifier: Apache-2.0
"""The README's table, from those that the benchmarks have put in the docs. --write updates it."""

from scripts.doc_tables import publish, published

OWN = "The F9P's own fix"


def headline() -> list[list[str]]:
    alone = published('accuracy.md', 'accuracy')
    corrected = published('rtk.md', 'rtk accuracy')
    wheeled = published('odometry.md', 'odometry accuracy')

    def horizontal(name: str, *labels: str) -> list[str]:
        return [alone[name][label].partition(' / ')[0] for label in labels]

    def rms(name: str, *labels: str) -> list[str]:
        cells = (corrected[label][name].partition(' / ')[2] for label in labels)
        return [cell.replace(', ', ' (').replace(' %', ' % fixed)') for cell in cells]

    rows = [['With', 'Recording', '`~/fix`', '`~/filtered/fix`', 'RTKLIB', OWN]]
    for name, label in (
        ('TST F9P', 'Deep street, F9P'),
        ('TST splitter', 'The same, a second F9P'),
    ):
        figures = horizontal(name, '`lqlc` (default)', 'Filtered', 'RTKLIB, loose', OWN)
        rows.append(['A receiver alone', label, *figures])
    for name, label in (('KLT', 'Street, F9P'), ('Kamakura', 'Open road, Septentrio')):
        figures = rms(name, 'Per-epoch `lqlc`', 'Filtered', 'RTKLIB-EX, best of 9 settings')
        rows.append(['Corrections', label, *figures, '-'])
    for name, label in (('Tokyo', 'Tokyo, F9P'), ('Berlin', 'Berlin, deep street')):
        per_epoch, theirs = horizontal(name, '`lqlc` (default)', 'RTKLIB, loose')
        rows.append(
            ['Odometry', label, per_epoch, wheeled['Filtered, with odometry'][name], theirs, '-']
        )
    return rows


if __name__ == '__main__':
    publish('headline', headline())
