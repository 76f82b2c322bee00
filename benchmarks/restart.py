# SPDX-License-Identifier: Apache-2.0
"""What a stored calibration is worth after a restart. --write puts the table in docs/restart.md."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import carried, wheeled
from benchmarks.pairs import Run
from lqlc_ros.estimation.sources.learnt import changed
from lqlc_ros.estimation.sources.mounting import Learnt
from lqlc_ros.gnss.epochs import blank_observations
from scripts.doc_tables import publish

LEARNING_S, OPEN_S, OUTAGE_S = 120.0, 20.0, 20.0


class Case(NamedTuple):
    recording: str
    sensors: str  # 'wheels', 'IMU' or 'wheels and IMU'
    restarts_s: Sequence[int]

    def run(
        self, from_s: float, until_s: float, *, is_other: bool = False, **options: object
    ) -> Run:
        """Solve a stretch. Another robot has other tyres, and an IMU with other biases."""
        hidden_s = options.pop('hidden_s', np.inf)

        def cut(elapsed_s: float, seen: np.ndarray) -> bool:
            if elapsed_s >= hidden_s:
                seen[:] = blank_observations(len(seen))
            return from_s <= elapsed_s < until_s

        wheels = wheeled.real(self.recording)
        kept = (from_s - 2 < wheels.elapsed_s) & (wheels.elapsed_s < until_s + 2)
        speed_mps = wheels.speed_mps[kept] * (1 + 0.08 * is_other)
        rate_radps = wheels.yaw_rate_radps[kept] + np.radians(1.0) * is_other
        wheels = wheeled.Wheeled(wheels.drive, wheels.time_s[kept], speed_mps, rate_radps)
        if self.sensors == 'wheels':
            return wheels.with_rover(cut).run(**options)
        imu = carried.real(self.recording)
        imu = imu.only((from_s - 2 < imu.elapsed_s) & (imu.elapsed_s < until_s + 2)).with_rover(cut)
        imu = carried.biased(imu) if is_other else imu
        imu = imu if self.sensors == 'IMU' else imu.with_wheels(wheels)
        return imu.run(vehicle_type='wheeled', **options)

    def learnt(self, restart_s: float, *, is_other: bool = False) -> Learnt | None:
        return self.run(restart_s - LEARNING_S, restart_s, is_other=is_other).learnt

    def restarted(self, restart_s: float, stored: Learnt | None) -> Run:
        hidden_s = restart_s + OPEN_S
        return self.run(restart_s, hidden_s + OUTAGE_S, hidden_s=hidden_s, stored=stored)


_TOKYO_S = 288, 400, 450, 660, 700, 740, 780  # its truth has gaps elsewhere
CASES = [
    Case('Berlin', 'wheels', range(120, 241, 20)),
    *(Case('Tokyo', x, _TOKYO_S) for x in ('wheels', 'IMU', 'wheels and IMU')),
]


def drift_m(result: Run) -> float:
    """How far the error has moved in the outage; infinite if the position was given up."""
    errors = result.filtered
    if errors.elapsed_s[-1] < OPEN_S + OUTAGE_S - 2:
        return np.inf
    start = errors.elapsed_s.searchsorted(OPEN_S) - 1
    return float(np.hypot(*(errors.error_m[-1] - errors.error_m[start])[:2]))


def _row(case: Case) -> list[str]:
    drifts_m, inside, noticed = [], [], []
    for restart_s in case.restarts_s:
        stored = [None, *(case.learnt(restart_s, is_other=x) for x in (False, True))]
        results = [case.restarted(restart_s, x) for x in stored]
        drifts_m.append(list(map(drift_m, results)))
        inside.append([x.filtered.inside.mean() for x in results])
        later = [case.run(restart_s, restart_s + 60, stored=x).learnt for x in stored[1:]]
        pairs = zip(stored[1:], later, strict=True)
        noticed.append([bool(changed(old.estimates, new.estimates)) for old, new in pairs])
    cells = [
        f'{np.median(x):.1f} m, {100 * share:.0f} %'.replace('inf m', 'given up')
        for x, share in zip(np.transpose(drifts_m), np.mean(inside, axis=0), strict=True)
    ]
    same, other = np.sum(noticed, axis=0)
    return [f'{case.recording}, {case.sensors}', len(inside), *cells, f'{same} / {other}']


if __name__ == '__main__':
    heading = ['', 'Restarts', 'Nothing stored', 'Stored', "Another robot's", 'Called changed']
    publish('restart', [heading, *map(_row, CASES)])
