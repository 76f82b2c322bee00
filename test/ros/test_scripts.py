# SPDX-License-Identifier: Apache-2.0
"""The demo and the soak run."""

import os
import sys

from helpers import assert_same_fixes, csv_ecef, need

from benchmarks.data_sets import ROOT
from benchmarks.soak import soak


def demo(graph, *arguments):
    need('lqlc_ros.evaluation.report')
    program = graph.run(
        sys.executable, ROOT / 'scripts' / 'run_demo.py', '-o', graph.folder / 'demo', *arguments
    )
    assert program.wait(300) == 0, program.output
    assert (graph.folder / 'demo' / 'report.html').stat().st_size > 10_000
    return program.output


def test_the_demo_compares_ls_and_lqlc_on_the_simulated_drive(graph):
    rows = {words[0]: words for words in map(str.split, demo(graph).splitlines()) if words}
    assert float(rows['LQLC'][4]) < float(rows['LS'][4])
    assert rows['GNSS'][-2:] == ['no', 'fix']  # at the tunnel's end
    assert float(rows['With'][-2]) < 5


def test_the_demo_prints_a_real_logs_fixes(graph, lqlc, f9p_log):
    lines = [line.split() for line in demo(graph, f9p_log).splitlines()]
    rows = (
        ['', '', ''] if x[1] == 'no' else x[1:4]
        for x in lines
        if x and x[0].isdigit() and x[1] != 'epochs,'
    )
    printed = os.linesep.join(['lat_deg,lon_deg,h_ell_m', *map(','.join, rows)])
    assert_same_fixes(csv_ecef(printed), csv_ecef(lqlc('solve', f9p_log).out))


def test_a_short_soak_across_a_week_boundary(graph):
    figures = soak(graph, 0.25)
    assert figures['Epochs lost'] == figures['Exit status'] == 0
    assert figures['Epochs with no filtered fix'] <= 30
    assert figures['Largest filtered horizontal error (m)'] < 10
