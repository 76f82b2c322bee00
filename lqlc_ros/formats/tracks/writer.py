# SPDX-License-Identifier: Apache-2.0
"""Solutions to CSV or TUM, and the choice among all formats."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from lqlc_ros.estimation.results import MODE_NAMES, OUTCOME_NAMES, Solutions, Track
from lqlc_ros.files.atomic import atomic_file
from lqlc_ros.formats.tracks.maps import MAP_WRITERS, Sink, fixes
from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.frame_tree import from_roll_pitch_yaw
from lqlc_ros.settings import Settings

_SUFFIXES = {
    '.tum': 'tum',
    '.gpx': 'gpx',
    '.kml': 'kml',
    '.pos': 'pos',
    '.mcap': 'bag',
    '.db3': 'bag',
}
_UPPER = [0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]
# Columns are only ever added, at the end.
_COLUMNS = {
    'gps_week': '%d', 'gps_tow_s': '%.7f', 'status': '%s',
    'lat_deg': '%.10f', 'lon_deg': '%.10f', 'h_ell_m': '%.5f',
    **{f'cov_{axes}_m2': '%.9g' for axes in ('ee', 'en', 'eu', 'nn', 'nu', 'uu')},
    'vel_e_mps': '%.4f', 'vel_n_mps': '%.4f', 'vel_u_mps': '%.4f', 'hpl_m': '%.3f', 'n_used': '%d',
    'vel_sd_e_mps': '%.4f', 'vel_sd_n_mps': '%.4f', 'vel_sd_u_mps': '%.4f',
    'clock_bias_m': '%.3f', 'pdop': '%.2f', 'iterations': '%d',
    'test_statistic': '%.2f', 'test_threshold': '%.2f', 'ionosphere': '%s',
    'mode': '%s', 'correction_age_s': '%.2f', 'heading_deg': '%.3f', 'heading_sd_deg': '%.3f',
    **dict.fromkeys(('roll_deg', 'pitch_deg', 'roll_sd_deg', 'pitch_sd_deg'), '%.3f'),
}  # fmt: skip
_CSV_ROW = ','.join(_COLUMNS.values()) + '\n'


def format_of(path: Path) -> str:
    """Choose a format by the file's ending."""
    return _SUFFIXES.get(path.suffix.lower(), 'csv')


@contextmanager
def open_output(path: Path, kind: str, settings: Settings) -> Iterator[Sink]:
    """Give a function that takes blocks of solutions; text formats hold their `best` track."""
    if kind == 'bag':
        from lqlc_ros.formats.bags.solutions import open_solutions_bag  # noqa: PLC0415

        with open_solutions_bag(path, settings) as sink:
            yield sink
        return
    with atomic_file(path) as file:
        if kind == 'csv':
            file.write(','.join(_COLUMNS) + '\n')
            yield lambda solutions: _write_csv(file, solutions)
        elif kind in MAP_WRITERS:
            with MAP_WRITERS[kind](file) as sink:
                yield sink
        else:
            yield _TumWriter(file, settings).write


def _write_csv(file: IO[str], solutions: Solutions) -> None:
    track, quality = solutions.best, solutions.quality
    figures = np.column_stack(
        [
            *(track.llh, track.covariance_m2[:, _UPPER[0], _UPPER[1]], track.velocity_mps),
            *(track.hpl_m, track.n_used, np.sqrt(track.velocity_covariance.diagonal(0, 1, 2))),
            *(quality.clock_bias_m, quality.dop[:, 1], quality.iterations),
            *(quality.test_statistic, quality.test_threshold),
        ]
    )
    modes = np.where(track.has_fix, np.array(MODE_NAMES)[track.mode], '')
    with np.errstate(invalid='ignore'):  # old NumPy warns of NaN here
        heading_deg = track.heading_deg.round(3) % 360
    columns = (
        solutions.header,
        track.outcome,
        figures,
        modes,
        solutions.correction_age_s,
        heading_deg,
        track.heading_sd_deg,
        *(track.roll_deg, track.pitch_deg, track.roll_sd_deg, track.pitch_sd_deg),
    )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    text = ''.join(
        _CSV_ROW % (*header[:2], OUTCOME_NAMES[outcome], *values, solutions.ionosphere, *rest)
        for header, outcome, values, *rest in rows
    )
    file.write(text.replace('nan', ''))


class _TumWriter:
    """Writes poses in the TUM format, in metres from the datum or else from the first fix."""

    def __init__(self, file: IO[str], settings: Settings) -> None:
        self._file = file
        self._datum = Datum(settings.datum)
        self._started = False

    def write(self, solutions: Solutions) -> None:
        for track, row, time_ns in fixes(solutions):
            if not self._started:
                # A file has no use for a good origin, and must not lose its first fixes.
                self._datum = Datum(self._datum.llh or tuple(track.llh[row].tolist()))
                origin = '{:.10f} {:.10f} {:.5f}'.format(*self._datum.llh)
                self._file.write(f'# UTC east north up qx qy qz qw; datum {origin}\n')
                self._started = True
            east, north, up = self._datum.local_m(track.ecef_m[row])
            turn = _quaternion_text(track, row)
            self._file.write(f'{time_ns / 1e9:.6f} {east:.4f} {north:.4f} {up:.4f} {turn}\n')


def _quaternion_text(track: Track, row: int) -> str:
    """Write ROS's attitude, in which an angle that is not known counts as zero."""
    angles_deg = track.roll_deg[row], -track.pitch_deg[row], 90 - track.heading_deg[row]
    rotation = from_roll_pitch_yaw(*(0.0 if math.isnan(x) else math.radians(x) for x in angles_deg))
    return ' '.join(f'{x:.7f}' if x % 1 else str(round(x)) for x in rotation)
