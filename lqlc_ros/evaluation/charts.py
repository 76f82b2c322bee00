# SPDX-License-Identifier: Apache-2.0
"""What the report's interactive charts show, as plain data for `report.js`."""

from base64 import b64encode
from itertools import cycle
from typing import Any

import numpy as np

from lqlc_ros.estimation.results import QUALITY_NAMES
from lqlc_ros.evaluation.attitude import attitude_error_deg
from lqlc_ros.evaluation.comparison import FILTERED, MAIN, RECEIVER, SMOOTHED, Comparison
from lqlc_ros.evaluation.metrics import is_wrong_fix
from lqlc_ros.evaluation.outages import find_outages
from lqlc_ros.formats.tracks.maps import QUALITY_COLOURS
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import sat_name
from lqlc_ros.gnss.time import GPS_EPOCH_UNIX_S, WEEK_S

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = {
    'LS': '#999999',
    'LS, C/N0 weights': '#E69F00',
    MAIN: '#0072B2',
    'NLOS': '#009E73',
    FILTERED: '#D55E00',
    SMOOTHED: '#56B4E9',
    RECEIVER: '#CC79A7',
}
_FURTHER_COLOURS = ('#6A3D9A', '#B8B000', '#8C564B', '#17605B')
_SINGLE_PRECISION_M = 10_000.0  # up to here it keeps the millimetres
_CDF_POINTS = 500


def colours(comparison: Comparison) -> dict[str, str]:
    """The colour of each method, by its label."""
    further = cycle(_FURTHER_COLOURS)
    return {label: COLOURS.get(label) or next(further) for label in comparison.series}


def is_corrected(comparison: Comparison) -> bool:
    """Tell whether a base took part in the filter."""
    series = comparison.series.get(FILTERED)
    return bool(series and series.mode is not None and series.mode.any())


def error_distribution(sizes_m: Array) -> tuple[Array, Array]:
    """Some of the errors in rising order, and the percentage that is no larger than each."""
    sizes_m = np.sort(sizes_m[~np.isnan(sizes_m)])
    ranks = np.linspace(0, len(sizes_m) - 1, min(len(sizes_m), _CDF_POINTS)).round().astype(int)
    return sizes_m[ranks], 100 * (ranks + 1) / max(len(sizes_m), 1)


def chart_data(comparison: Comparison) -> dict[str, Any]:
    """Gather every epoch of every method. Arrays are packed, so that a long run opens quickly."""
    tracks_m, true_m = comparison.local_tracks_m()
    sets, set_of_epoch = np.unique(comparison.satellites, axis=0, return_inverse=True)
    return {
        'time_s': _packed(np.where(comparison.time_s > WEEK_S, comparison.time_s, np.nan), 'f8'),
        'gps_epoch_unix_s': GPS_EPOCH_UNIX_S,
        'satellite_sets': [
            ' '.join(map(sat_name, np.unpackbits(bits).nonzero()[0].tolist())) for bits in sets
        ],
        'satellite_set': _packed(set_of_epoch.ravel(), 'u4'),
        'qualities': [{'name': x, 'colour': QUALITY_COLOURS[x]} for x in QUALITY_NAMES],
        'by_mode': list(comparison.series).index(FILTERED) if is_corrected(comparison) else None,
        'truth': _places(true_m) if comparison.matched else None,
        'outages': [(x.start_s, x.start_s + x.duration_s) for x in find_outages(comparison)],
        'methods': [
            {
                'label': label,
                'colour': colour,
                **_places(tracks_m[label]),
                **_figures(comparison, label),
            }
            for label, colour in colours(comparison).items()
        ],
    }


def _figures(comparison: Comparison, label: str) -> dict[str, Any]:
    series, sizes_m = comparison.series[label], comparison.horizontal_error_m(label)
    ordered_m, within = error_distribution(sizes_m)
    figures = {
        'error_m': _packed(sizes_m),
        'ordered_error_m': _packed(ordered_m),
        'within_percent': _packed(within),
        'wrong_fixes': np.flatnonzero(
            is_wrong_fix(series.mode, comparison.error_m(label))
        ).tolist(),
        'attitude_error_deg': {
            angle: _packed(error_deg)
            for angle, error_deg in attitude_error_deg(series, comparison.true_attitude_deg).items()
        },
    }
    if series.quality is not None and series.n_used is not None:
        figures |= {
            'quality': _packed(series.quality, 'u1'),
            'n_used': _packed(series.n_used, 'u1'),
        }
    return figures


def _places(local_m: Array) -> dict[str, Any]:
    kind = 'f8' if (np.abs(local_m) > _SINGLE_PRECISION_M).any() else 'f4'
    return {'east_m': _packed(local_m[:, 0], kind), 'north_m': _packed(local_m[:, 1], kind)}


def _packed(values: Array, kind: str = 'f4') -> dict[str, str]:
    return {'packed': kind, 'base64': b64encode(values.astype(f'<{kind}').tobytes()).decode()}
