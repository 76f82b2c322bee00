# SPDX-License-Identifier: Apache-2.0
"""The README's table, from those that the benchmarks have put in the docs. --write updates it."""

from scripts.doc_tables import publish, published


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


def _with_sensors() -> list[list[str]]:
    wheels, imu = published('odometry.md', 'odometry accuracy'), published('imu.md', 'imu accuracy')

    def of_wheels(name: str, figure: str) -> list[str]:
        cells = (wheels[f'{figure}, {x}'][name] for x in ('with odometry', 'GNSS alone'))
        return [cell.partition(' / ')[0] for cell in cells]

    outage, coasted = 'after 30 s with no satellites', of_wheels('Tokyo', 'Ends of outages')[1]
    bridged = imu['Tokyo, outages of 30 s in 90, `wheeled`']['Filtered']
    return [
        ['Wheels', 'Berlin, deep street', *of_wheels('Berlin', 'Filtered'), '-'],
        ['Wheels', f'The same, {outage}', *of_wheels('Berlin', 'Ends of outages'), '-'],
        ['An IMU', 'Tokyo, F9P in a car', imu['Tokyo']['Filtered'], imu['Tokyo']['No IMU'], '-'],
        ['An IMU', f'The same, {outage}', bridged, coasted, '-'],
    ]


def headline() -> list[list[str]]:
    return [
        ['With', 'Recording', 'Error (m)', 'Without that sensor', 'Peers'],
        _alone('TST F9P', 'Deep street, F9P'),
        _alone('TST splitter', 'The same, a second F9P'),
        _corrected('KLT', 'Street, F9P'),
        _corrected('Kamakura', 'Open road, Septentrio'),
        *_with_sensors(),
    ]


if __name__ == '__main__':
    publish('headline', headline())
