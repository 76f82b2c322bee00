# SPDX-License-Identifier: Apache-2.0
"""Figures, drawn without pyplot so that no display or global state is involved."""

import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from lqlc_ros.evaluation.charts import COLOURS, colours, error_distribution
from lqlc_ros.evaluation.comparison import MAIN, Comparison
from lqlc_ros.evaluation.studies import Effort, Mismatch
from lqlc_ros.gnss.constants import Array

_MAX_POINTS = 20_000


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


def signal_figures(comparison: Comparison) -> Iterator[tuple[str, Figure]]:
    """Yield the report's figures of the signals, with their titles."""
    azimuth_deg, elevation_deg, weight, residual_m = comparison.signals
    order = np.argsort(-weight)[:: len(weight) // _MAX_POINTS + 1]  # discounted signals on top
    figure, panel = _figure(projection='polar')
    place = np.radians(azimuth_deg[order]), 90 - elevation_deg[order]
    dots = panel.scatter(*place, c=weight[order], s=14, vmin=0, vmax=1, cmap='viridis')
    panel.set(theta_zero_location='N', theta_direction=-1, ylim=(0, 90))
    panel.set_rgrids([30, 60], ['60°', '30°'])
    panel.set_thetagrids([0, 90, 180, 270], list('NESW'))
    figure.colorbar(dots, label='LQLC weight')
    yield 'Sky plot by weight', figure

    figure, panel = _figure()
    panel.hist(residual_m, bins=120, log=True, color=COLOURS[MAIN])
    panel.set(xlabel='LQLC residual, measured minus predicted (m)', ylabel='Ranges')
    yield 'Residual histogram', figure


def overview_figure(comparison: Comparison, title: str) -> Figure:
    """Put track and error distribution side by side."""
    figure, left, right = _figure(2, (11, 4.8))
    tracks_m, true_m = comparison.local_tracks_m()
    for label, colour in colours(comparison).items():
        left.plot(*tracks_m[label].T, '.', markersize=2.5, color=colour, label=label)
        right.plot(*error_distribution(comparison.horizontal_error_m(label)), color=colour)
    left.plot(*true_m.T, 'k-', linewidth=0.8, label='Truth')
    left.set(xlabel='East (m)', ylabel='North (m)')
    left.set_aspect('equal', 'datalim')
    left.legend(markerscale=3, fontsize='small')
    right.set(xscale='log', xlabel='Horizontal error (m)', ylabel='Fixes within (%)', ylim=(0, 100))
    right.set_xlim(left=0.1)
    _plain_numbers(right.xaxis)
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
        panel.semilogx(result.ratio, values_m, 'o-', color=COLOURS[MAIN], label='LQLC')
        panel.set(xlabel='Assumed scale / true scale', ylabel=f'3D {name} (m)')
        _plain_numbers(panel.xaxis)
    panels[0].axhline(result.least_squares_rmse_m, color=COLOURS['LS'], ls='--', label='LS')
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
