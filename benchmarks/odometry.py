# SPDX-License-Identifier: Apache-2.0
"""Accuracy with wheel odometry, sound and faulty. --write updates docs/odometry.md."""

from lqlc_ros.threads import use_one_blas_thread

use_one_blas_thread()

import numpy as np

from benchmarks import pairs
from benchmarks.pairs import Errors, Run
from benchmarks.wheeled import (
    FAULTS,
    REAL,
    Wheeled,
    column,
    course_errors_deg,
    from_truth,
    heading_errors_deg,
    outage_ends_m,
    real,
    remove_satellites,
    reports,
    rover_alone,
    scrubbing,
    simulated,
    thinned,
    without,
)
from lqlc_ros.simulation.drive import Scenario
from scripts.doc_tables import publish

ROBOTS = [Scenario(seed, robot=True) for seed in range(6)]
ARM = {'odometry_lever_arm_m': ROBOTS[0].lever_arm_m}
HONG_KONG = 'TST F9P', 'TST M8T', 'TST M8T GR', 'TST Pixel 4', 'KLT F9P'


def alone(wheeled: Wheeled) -> Errors:
    return pairs.run(wheeled.drive).filtered


def honesty(errors: Errors) -> str:
    exceeded = np.mean(errors.horizontal_m > errors.hpl_m)
    return f'{100 * errors.inside.mean():.0f} % / {100 * exceeded:.1f} %'


def ends(result: Run) -> str:
    ends_m = outage_ends_m(result)
    return f'{np.median(ends_m):.1f} / {ends_m.max():.1f}'


def accuracy_table() -> None:
    columns = []
    for wheeled in map(real, REAL):
        whole, broken = wheeled.run(smoothed=True), wheeled.with_rover(remove_satellites)
        bridged, late = broken.run(), wheeled._replace(time_s=wheeled.time_s + 0.1).run()
        offsets_s = [reports(x)[-1].calibration.time_offset_s for x in (whole, late)]
        columns.append({
            'Filtered, GNSS alone': f'{alone(wheeled).rms_m:.2f}',
            'Filtered, with odometry': f'{whole.filtered.rms_m:.2f}',
            'Smoothed, with odometry': f'{whole.smoothed.rms_m:.2f}',
            'Ends of outages, GNSS alone': ends(pairs.run(broken.drive, filter_max_coast_s=60.0)),
            'Ends of outages, with odometry': ends(bridged),
            'In the 95 % ellipse / over the protection level': honesty(whole.filtered),
            'The same, with outages': honesty(bridged.filtered),
            'Heading, median error': f'{np.median(course_errors_deg(wheeled, whole)):.2f}°',
            'Filtered, with stamps 0.1 s late': f'{late.filtered.rms_m:.2f}',
            'Time offset found, before / after': '{:.3f} / {:.3f} s'.format(*offsets_s),
        })  # fmt: skip
    rows = [[label, *(x[label] for x in columns)] for label in columns[0]]
    publish('odometry accuracy', [['', *REAL], *rows])


def degraded_table() -> None:
    def half(_: float, seen: np.ndarray) -> None:
        seen['range_m'][seen['sat'] % 2 == 0] = np.nan

    copies = {
        'one epoch a second': lambda x: thinned(x, 5),
        'no Doppler': lambda x: x.with_rover(without('doppler_hz')),
        'half of the satellites': lambda x: x.with_rover(half),
        'a start 47 s later': lambda x: x.with_rover(lambda elapsed_s, _: elapsed_s >= 47),
    }
    drives = {
        f'{name}, {label}': copy(real(name)) for name in REAL for label, copy in copies.items()
    }
    drives |= {f'{name}, simulated odometry': from_truth(rover_alone(name)) for name in HONG_KONG}
    rows = []
    for label, wheeled in drives.items():
        errors = wheeled.run().filtered
        rows.append([label, f'{alone(wheeled).rms_m:.2f}', f'{errors.rms_m:.2f}', honesty(errors)])
    publish('odometry degraded', [['', 'GNSS alone', 'With odometry', 'Ellipse / level'], *rows])


def robot_table() -> None:
    cases = {
        'Gyro': (simulated, ARM),
        'Gyro, lever arm not given': (simulated, {}),
        'Gyro, no carrier phase': (lambda x: simulated(x).with_rover(without('phase_cycles')), ARM),
        'No gyro, skid steering': (lambda x: scrubbing(simulated(x), x.seed), ARM),
    }
    rows = []
    for label, (make, settings) in cases.items():
        runs = [(robot, robot.run(**settings)) for robot in map(make, ROBOTS)]
        error_deg = np.abs([heading_errors_deg(*x) for x in runs])
        sigma_deg = np.array([column(result, 'heading_sd_deg') for _, result in runs])
        known = np.isfinite(sigma_deg)
        within = np.mean(error_deg[known] < 3 * sigma_deg[known])
        rows.append([
            label, f'{known.argmax(axis=1).max()} s', f'{np.median(error_deg[known]):.2f}°',
            f'{np.median(sigma_deg[known]):.1f}°', f'{100 * within:.1f} %',
        ])  # fmt: skip
    publish('odometry robot', [['', 'Known by', 'Median error', 'Sigma', 'Within 3 sigmas'], *rows])


def fault_table() -> None:
    drives = [(real(name), {}) for name in REAL] + [(simulated(ROBOTS[0]), ARM)]
    alone_m = [alone(wheeled).rms_m for wheeled, _ in drives]
    rows = []
    for label, spoil in FAULTS.items():
        found_m = [spoil(wheeled).run(**settings).filtered.rms_m for wheeled, settings in drives]
        rows.append([label, *(f'{x:.2f}' for x in np.divide(found_m, alone_m))])
    publish('odometry faults', [['', *REAL, 'Simulated robot'], *rows])


if __name__ == '__main__':
    accuracy_table()
    degraded_table()
    robot_table()
    fault_table()
