# SPDX-License-Identifier: Apache-2.0
"""Solutions in the formats that put a track on a map: GPX, KML and RTKLIB's `.pos`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import IO

import numpy as np

from lqlc_ros.estimation.results import QUALITY_NAMES, Solutions, Track
from lqlc_ros.gnss.time import unix_ns

Sink = Callable[[Solutions], None]

# Okabe and Ito's colours, which stay apart under colour blindness.
QUALITY_COLOURS = dict(
    zip(QUALITY_NAMES, ('#D55E00', '#0072B2', '#E69F00', '#009E73', '#999999'), strict=True)
)
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_POS_HEADING = (
    '% program   : lqlc_ros\n'
    '% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,4:dgps,5:single,7:dead reckoning,'
    'ns=# of satellites)\n'
    '%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)'
    '   sdu(m)  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio\n'
)
_POS_ROW = '%s %14.9f %14.9f %10.4f %3d %3d' + ' %8.4f' * 6 + ' %6.2f    0.0\n'
_POS_QUALITIES = (5, 4, 2, 1, 7)
_POS_TERMS = [1, 0, 2, 1, 0, 2], [1, 0, 2, 0, 2, 1]
_KML_GAP_NS = 60 * 10**9  # no line is drawn across a longer one
_KML_MOST_POINTS = 10_000  # in one line


def fixes(solutions: Solutions) -> Iterator[tuple[Track, int, int]]:
    """Yield the track, row and UTC nanoseconds of each fix."""
    track, tow_s = solutions.best, solutions.true_tow_s
    for row in np.flatnonzero(track.has_fix).tolist():
        week, _, leap_s, _ = solutions.header[row].item()
        yield track, row, unix_ns(week, float(tow_s[row]), leap_s)


def _date_text(time_ns: int, separator: str = 'T') -> str:
    time = datetime(1970, 1, 1) + timedelta(milliseconds=round(time_ns / 1e6))
    return time.isoformat(separator, 'milliseconds')


@contextmanager
def _gpx(file: IO[str]) -> Iterator[Sink]:
    file.write(
        f'{_XML}<gpx version="1.1" creator="lqlc_ros" xmlns="http://www.topografix.com/GPX/1/1">\n'
        '<trk><desc>Elevations are above the WGS 84 ellipsoid.</desc><trkseg>\n'
    )
    yield partial(_write_gpx, file)
    file.write('</trkseg></trk>\n</gpx>\n')


def _write_gpx(file: IO[str], solutions: Solutions) -> None:
    for track, row, time_ns in fixes(solutions):
        lat_deg, lon_deg, height_m = track.llh[row]
        file.write(
            f'<trkpt lat="{lat_deg:.9f}" lon="{lon_deg:.9f}"><ele>{height_m:.3f}</ele>'
            f'<time>{_date_text(time_ns)}Z</time><sat>{track.n_used[row]}</sat></trkpt>\n'
        )


@contextmanager
def _pos(file: IO[str]) -> Iterator[Sink]:
    file.write(_POS_HEADING)
    yield partial(_write_pos, file)


def _write_pos(file: IO[str], solutions: Solutions) -> None:
    terms_m2 = solutions.best.covariance_m2[:, _POS_TERMS[0], _POS_TERMS[1]]
    sigmas_m = np.copysign(np.sqrt(np.abs(terms_m2)), terms_m2).tolist()
    ages_s, qualities = np.nan_to_num(solutions.correction_age_s), solutions.best.quality
    for track, row, time_ns in fixes(solutions):
        gps_ns = time_ns + int(solutions.header['leap_s'][row]) * 10**9
        head = _date_text(gps_ns, ' ').replace('-', '/'), *track.llh[row]
        counts = _POS_QUALITIES[qualities[row]], track.n_used[row]
        file.write(_POS_ROW % (*head, *counts, *sigmas_m[row], ages_s[row]))


@contextmanager
def _kml(file: IO[str]) -> Iterator[Sink]:
    file.write(
        f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>lqlc track</name>\n'
        '<description>Heights are above the WGS 84 ellipsoid, so the track is drawn on the ground.'
        '</description>\n'
    )
    for name, colour in QUALITY_COLOURS.items():
        tint = f'<color>ff{colour[5:]}{colour[3:5]}{colour[1:3]}</color>'.lower()
        file.write(
            f'<Style id="{name}"><IconStyle>{tint}</IconStyle>'
            f'<LineStyle>{tint}<width>3</width></LineStyle></Style>\n'
        )
    lines = _KmlLines(file)
    yield lines.write
    lines.end_line()
    file.write('</Document></kml>\n')


class _KmlLines:
    """Draws a line for each run of one quality, joined to the last unless there is a gap."""

    def __init__(self, file: IO[str]) -> None:
        self._file = file
        self._points: list[str] = []
        self._quality = self._first_ns = self._last_ns = 0
        self._follows_fix = False

    def write(self, solutions: Solutions) -> None:
        has_fix, qualities = solutions.best.has_fix, solutions.best.quality.tolist()
        follows_fix = [self._follows_fix, *has_fix.tolist()]
        for track, row, time_ns in fixes(solutions):
            is_gap = not (follows_fix[row] and 0 <= time_ns - self._last_ns < _KML_GAP_NS)
            if is_gap or qualities[row] != self._quality or len(self._points) >= _KML_MOST_POINTS:
                self.end_line()
                self._points = [] if is_gap else self._points[-1:]
                self._quality, self._first_ns = qualities[row], time_ns
            self._points.append('{1:.9f},{0:.9f},{2:.3f}'.format(*track.llh[row]))
            self._last_ns = time_ns
        self._follows_fix = follows_fix[-1]

    def end_line(self) -> None:
        if not self._points:
            return
        name, coordinates = QUALITY_NAMES[self._quality], '\n'.join(self._points)
        shape, option = (
            ('LineString', '<tessellate>1</tessellate>') if self._points[1:] else ('Point', '')
        )
        self._file.write(
            f'<Placemark><name>{name}</name><description>{_date_text(self._first_ns, " ")} to '
            f'{_date_text(self._last_ns, " ")} UTC</description><styleUrl>#{name}</styleUrl>\n'
            f'<{shape}>{option}<coordinates>\n{coordinates}\n</coordinates></{shape}></Placemark>\n'
        )


MAP_WRITERS = {'gpx': _gpx, 'kml': _kml, 'pos': _pos}
