# SPDX-License-Identifier: Apache-2.0
"""The README's table, from those that the benchmarks have put in the docs. --write updates it."""

from scripts.doc_tables import publish, published

_OUTAGE = 'The same, after 30 s with no satellites'


def _alone(name: str, label: str) -> list[str]:
    figures = {
        k: v.partition(' / ')[0] for k, v in published('accuracy.md', 'accuracy')[name].items()
    }
    own = figures["The F9P's own fix"]
    return [
        'A receiver alone',
        label,
        f'{figures["Filtered"]}; epoch by epoch {figures["`lqlc` (default)"]}',
        '-',
        f"The F9P's own filter {own}; RTKLIB epoch by epoch {figures['RTKLIB, loose']}",
    ]


def _corrected(name: str, label: str) -> list[str]:
    table = published('rtk.md', 'rtk accuracy')
    ours, without, theirs = (
        table[row][name].partition(' / ')[2].replace(', ', ' (').replace(' %', ' % fixed)')
        for row in ('Filtered', 'Filtered, no base', 'RTKLIB-EX, best of 9 settings')
    )
    return ['Corrections', label, ours, without, f'RTKLIB-EX {theirs}']


def _with_wheels(figure: str, label: str) -> list[str]:
    table = published('odometry.md', 'odometry accuracy')
    table |= published('odometry.md', 'odometry peer')
    ours, without, example, tuned = (
        table[f'{figure}, {row}']['Berlin'].partition(' / ')[0]
        for row in ('with odometry', 'GNSS alone', 'its example', 'tuned')
    )
    return ['Wheels', label, ours, without, f'robot_localization {example}; tuned {tuned}']


def _with_imu(name: str, label: str) -> list[str]:
    row = published('imu.md', 'imu peer')[name]
    return ['An IMU', label, row['Filtered'], row['No IMU'], f'pyins, tuned, {row["pyins"]}']


def headline() -> list[list[str]]:
    return [
        ['With', 'Recording', 'Error (m)', 'Without that sensor', 'Peers'],
        _alone('TST F9P', 'Deep street, F9P'),
        _alone('TST splitter', 'The same, a second F9P'),
        _corrected('KLT', 'Street, F9P'),
        _corrected('Kamakura', 'Open road, Septentrio'),
        _with_wheels('Filtered', 'Berlin, deep street'),
        _with_wheels('Ends of outages', _OUTAGE),
        _with_imu('Tokyo', 'Tokyo, F9P in a car'),
        _with_imu('Tokyo, outages of 30 s in 90, `wheeled`', _OUTAGE),
    ]


if __name__ == '__main__':
    publish('headline', headline())
