# SPDX-License-Identifier: Apache-2.0
"""`lqlc study`: run the paper's Monte Carlo studies on one epoch's geometry."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from lqlc_ros.cli.presentation import print_table, write_json, write_png
from lqlc_ros.cli.recording import Recording
from lqlc_ros.errors import InputError
from lqlc_ros.evaluation import studies
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.gnss.constants import Array
from lqlc_ros.items import Item
from lqlc_ros.simulation.drive import Scenario, simulate

_FILES = ('study.json', 'mismatch.png', 'effort.png')


def run(arguments: Namespace) -> None:
    """Run both studies; with no input, on the simulated drive's geometry."""
    outputs = [arguments.output / name for name in _FILES] if arguments.output else []
    epoch, geometry = _geometry(Recording(arguments, outputs), arguments)
    errors_m = studies.draw_errors(geometry, arguments.scale, arguments.runs, arguments.seed)
    mismatch = studies.scale_mismatch(geometry, errors_m, arguments.scale)
    efforts = studies.solver_effort(geometry, errors_m, arguments.scale)
    medians = {
        label: {'iterations': np.median(effort.iterations), 'time_s': np.median(effort.time_s)}
        for label, effort in efforts.items()
    }
    if outputs:
        from lqlc_ros.evaluation.plots import effort_figure, mismatch_figure  # noqa: PLC0415

        about = {'epoch': epoch, 'satellites': len(geometry), 'scale_m': arguments.scale}
        write_json(
            outputs[0], 'study', {**about, 'mismatch': mismatch._asdict(), 'effort': medians}
        )
        write_png(outputs[1], mismatch_figure(mismatch))
        write_png(outputs[2], effort_figure(efforts))

    source = 'the input' if arguments.inputs else 'the simulated drive'
    print(
        f'{arguments.runs} simulated runs with a true scale of {arguments.scale:g} m, on the '
        f'{len(geometry)} satellites of epoch {epoch} of {source}\n'
    )
    columns = mismatch.ratio, mismatch.rmse_m, mismatch.std_m
    rows = [[f'{value:.2f}' for value in row] for row in zip(*columns, strict=True)]
    print_table([['Assumed / true scale', '3D RMSE (m)', '3D STD (m)'], *rows], text_columns=0)
    print(f'\nLS has a 3D RMSE of {mismatch.least_squares_rmse_m:.2f} m.\n')
    rows = [[k, f'{v["iterations"]:g}', f'{v["time_s"] * 1e6:.0f}'] for k, v in medians.items()]
    print_table([['Solver', 'Median iterations', 'Median time (us)'], *rows])


def _simulated_items() -> Iterator[Item]:
    decoder = UbxDecoder()
    for data, _ in simulate(Scenario()):
        yield from decoder.feed(data)


def _geometry(recording: Recording, arguments: Namespace) -> tuple[int, Array]:
    """The index and Jacobian of the chosen epoch, or else of the one with most satellites."""
    engine = recording.engine(recording.settings)
    items = recording.items() if arguments.inputs else _simulated_items()
    best: tuple[int, Array] | None = None
    start = most = 0
    for block in recording.watch(engine.solve(items), engine):
        counts = block.fix.n_used
        row = int(counts.argmax()) if arguments.epoch is None else arguments.epoch - start
        if 0 <= row < len(counts) and counts[row] > most:
            best, most = (start + row, studies.epoch_geometry(block.signals, row)), counts[row]
        start += len(counts)
    recording.require_fix(engine)
    if best is None:
        raise InputError(
            f'epoch {arguments.epoch} of the {start} has no fix. Choose another, or drop --epoch.'
        )
    return best
