# SPDX-License-Identifier: Apache-2.0
"""Figures, drawn without pyplot so that no display or global state is involved."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from lqlc_ros.estimation.results import MODE_NAMES
from lqlc_ros.evaluation.comparison import FILTERED, MAIN, RECEIVER, SMOOTHED, Comparison
from lqlc_ros.evaluation.metrics import is_wrong_fix
from lqlc_ros.evaluation.studies import Effort, Mismatch
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.gnss.time import WEEK_S

# Okabe and Ito's colours, which stay apart under colour blindness.
_COLOURS = {
    'LS': '#999999',
    'LS, C/N0 weights': '#E69F00',
    MAIN: '#0072B2',
    'NLOS': '#009E73',
    FILTERED: '#D55E00',
    SMOOTHED: '#56B4E9',
    RECEIVER: '#CC79A7',
}
_FURTHER_COLOURS = ('#6A3D9A', '#B8B000', '#8C564B', '#17605B')
_MODE_COLOURS = ('#D55E00', '#0072B2', '#E69F00', '#009E73')
_LONGEST_LABEL = 24
_MAX_POINTS = 20_000
_GAP_S = 30.0  # the truth's line is not drawn across a longer gap


def to_png(figure: Figure) -> bytes:
    """Render a figure."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format='png', dpi=110, metadata={'Software': None})
    return buffer.getvalue()


def _figure(columns: int = 1, size: tuple[float, float] = (6.4, 4.8), **kind: Any) -> Any:
    figure = Figure(size, constrained_layout=True)
    panels = figure.subplots(1, columns, squeeze=False, subplot_kw=kind)[0]
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, *panels


def _plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f'{value:g}'))


def _styles(comparison: Comparison) -> Iterator[tuple[str, dict[str, str]]]:
    further = cycle(_FURTHER_COLOURS)
    for label in comparison.series:
        colour = _COLOURS.get(label) or next(further)
        shown = label if len(label) <= _LONGEST_LABEL else '…' + label[-_LONGEST_LABEL:]
        # A user's label stays text: no formula, and no underscore that would hide it.
        yield label, {'color': colour, 'label': ' ' + shown.replace('$', r'\$')}


def _thin(values: Array) -> Array:
    return values[:: len(values) // _MAX_POINTS + 1]


def draw_track(panel: Any, comparison: Comparison) -> None:
    """Draw each method's fixes from above."""
    tracks = [comparison.true_ecef_m, *(series.ecef_m for series in comparison.series.values())]
    origin_m = next(np.nanmedian(x, axis=0) for x in tracks if np.isfinite(x).any())
    for label, style in _styles(comparison):
        east, north, _ = to_enu(_thin(comparison.series[label].ecef_m), origin_m).T
        panel.plot(east, north, '.', markersize=2.5, **style)
    if comparison.matched:
        gaps = np.flatnonzero(np.abs(np.diff(comparison.time_s)) > _GAP_S) + 1
        broken_m = np.insert(comparison.true_ecef_m, gaps, np.nan, axis=0)
        east, north, _ = to_enu(_thin(broken_m), origin_m).T
        marker = '+' if np.nanmax(east) == np.nanmin(east) else ''
        panel.plot(east, north, 'k-', marker=marker, markersize=12, linewidth=0.8, label=' Truth')
    panel.set(xlabel='East (m)', ylabel='North (m)')
    panel.set_aspect('equal', 'datalim')
    panel.legend(markerscale=1.5, fontsize='small')


def draw_modes(panel: Any, comparison: Comparison, label: str) -> None:
    """Draw one method's track by mode, with its wrong fixes crossed out."""
    series = comparison.series[label]
    local_m = to_enu(series.ecef_m, np.nanmedian(series.ecef_m, axis=0))
    placed = ~np.isnan(local_m[:, 0])
    for mode, (name, colour) in enumerate(zip(MODE_NAMES, _MODE_COLOURS, strict=True)):
        if (own := placed & (series.mode == mode)).any():
            east, north, _ = _thin(local_m[own]).T
            panel.plot(east, north, '.', color=colour, label=f'{name}, {own.mean():.1%}')
    if (wrong := is_wrong_fix(series.mode, comparison.error_m(label))).any():
        panel.plot(*_thin(local_m[wrong, :2]).T, 'kx', label=f'wrong fixes, {wrong.sum()}')
    panel.set(xlabel='East (m)', ylabel='North (m)')
    panel.set_aspect('equal', 'datalim')
    panel.legend(markerscale=1.5, fontsize='small')


def _corrected(comparison: Comparison) -> list[str]:
    """Give the filtered and smoothed methods, if a base took part."""
    modes = {k: comparison.series[k].mode for k in (FILTERED, SMOOTHED) if k in comparison.series}
    return [label for label, mode in modes.items() if mode is not None and mode.any()]


def _smallest_error_m(comparison: Comparison) -> float:
    return 0.001 if _corrected(comparison) else 0.1


def draw_cdf(panel: Any, comparison: Comparison) -> None:
    """Draw the distribution of each method's horizontal error."""
    for label, style in _styles(comparison):
        sizes_m = np.hypot(*comparison.error_m(label)[:, :2].T)
        sizes_m = np.sort(sizes_m[~np.isnan(sizes_m)])
        panel.plot(_thin(sizes_m), _thin(np.linspace(0, 100, len(sizes_m) + 1)[1:]), **style)
    panel.set(xscale='log', xlabel='Horizontal error (m)', ylabel='Fixes within (%)', ylim=(0, 100))
    panel.set_xlim(left=max(panel.get_xlim()[0], _smallest_error_m(comparison)))
    _plain_numbers(panel.xaxis)
    panel.legend(fontsize='small')


def draw_errors(panel: Any, comparison: Comparison) -> None:
    """Draw each method's horizontal error over time."""
    known = comparison.time_s > WEEK_S
    elapsed_s = _thin(comparison.time_s[known] - comparison.time_s[known][0])
    for label, style in _styles(comparison):
        sizes_m = _thin(np.hypot(*comparison.error_m(label)[known, :2].T))
        panel.plot(elapsed_s, sizes_m, '.', markersize=2.5, **style)
    panel.set(yscale='log', xlabel='Time from the first epoch (s)', ylabel='Horizontal error (m)')
    panel.set_ylim(bottom=max(panel.get_ylim()[0], _smallest_error_m(comparison)))
    _plain_numbers(panel.yaxis)
    panel.legend(
        markerscale=3, fontsize='small', ncol=3, loc='lower center', bbox_to_anchor=(0.5, 1)
    )


def comparison_figures(comparison: Comparison) -> Iterator[tuple[str, Figure]]:
    """Yield the report's figures with their titles."""
    drawings: dict[str, Callable[[Any, Comparison], None]] = {'Track': draw_track}
    for label in _corrected(comparison)[:1]:
        drawings[f'{label} track by mode'] = partial(draw_modes, label=label)
    if comparison.matched:
        drawings |= {'Error over time': draw_errors, 'Error distribution (CDF)': draw_cdf}
    for title, draw in drawings.items():
        figure, panel = _figure()
        draw(panel, comparison)
        yield title, figure

    azimuth_deg, elevation_deg, weight, residual_m = comparison.signals
    order = _thin(np.argsort(-weight))  # discounted signals end up on top
    figure, panel = _figure(projection='polar')
    place = np.radians(azimuth_deg[order]), 90 - elevation_deg[order]
    dots = panel.scatter(*place, c=weight[order], s=14, vmin=0, vmax=1, cmap='viridis')
    panel.set(theta_zero_location='N', theta_direction=-1, ylim=(0, 90))
    panel.set_rgrids([30, 60], ['60°', '30°'])
    panel.set_thetagrids([0, 90, 180, 270], list('NESW'))
    figure.colorbar(dots, label='LQLC weight')
    yield 'Sky plot by weight', figure

    figure, panel = _figure()
    panel.hist(residual_m, bins=120, log=True, color=_COLOURS[MAIN])
    panel.set(xlabel='LQLC residual, measured minus predicted (m)', ylabel='Ranges')
    yield 'Residual histogram', figure


def overview_figure(comparison: Comparison, title: str) -> Figure:
    """Put track and error distribution side by side."""
    figure, left, right = _figure(2, (11, 4.8))
    draw_track(left, comparison)
    draw_cdf(right, comparison)
    figure.suptitle(title, fontsize='medium')
    return figure


def distribution_figure(errors_m: Array, models: Sequence[Any]) -> Figure:
    """Draw the paper's Figure 1, on a log axis where the tails show."""
    figure, panel = _figure(size=(8, 5))
    low_m, high_m = np.percentile(errors_m, [0.02, 99.98])
    counts, edges = np.histogram(errors_m, 120, (low_m, high_m))
    one_sample = 1 / (len(errors_m) * (edges[1] - edges[0]))
    panel.stairs(counts * one_sample, edges, fill=True, color='#cccccc', label='Measured')
    x = np.linspace(low_m, high_m, 600)
    for model in models:
        panel.plot(x, np.exp(model.log_density(x)), label=model.name)
    panel.set(yscale='log', xlabel='Pseudorange error (m)', ylabel='Density (1/m)')
    panel.set_ylim(one_sample / 3, counts.max() * one_sample * 3)
    panel.legend()
    return figure


def mismatch_figure(result: Mismatch) -> Figure:
    """Draw the paper's Figure 8."""
    figure, *panels = _figure(2, (10, 4))
    for panel, values_m, name in zip(
        panels, (result.rmse_m, result.std_m), ('RMSE', 'STD'), strict=True
    ):
        panel.semilogx(result.ratio, values_m, 'o-', color=_COLOURS[MAIN], label='LQLC')
        panel.set(xlabel='Assumed scale / true scale', ylabel=f'3D {name} (m)')
        _plain_numbers(panel.xaxis)
    panels[0].axhline(result.least_squares_rmse_m, color=_COLOURS['LS'], ls='--', label='LS')
    panels[0].legend()
    figure.suptitle('Scale mismatch, simulated logistic errors')
    return figure


def effort_figure(efforts: Mapping[str, Effort]) -> Figure:
    """Draw the paper's Figures 6 and 7."""
    figure, left, right = _figure(2, (10, 4))
    left.boxplot([effort.iterations for effort in efforts.values()])
    right.boxplot([effort.time_s * 1e6 for effort in efforts.values()], showfliers=False)
    for panel, label in ((left, 'Linear solves'), (right, 'Time per solve (µs)')):
        panel.set_xticklabels(list(efforts))
        panel.set(ylabel=label)
        panel.set_ylim(bottom=0)
    figure.suptitle('Solver effort, simulated logistic errors')
    return figure
