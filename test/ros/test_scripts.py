# SPDX-License-Identifier: Apache-2.0
"""The demo and the soak run."""

import re
import sys

import numpy as np
from helpers import assert_same_fixes, csv_ecef, ecef, need

from benchmarks.data_sets import ROOT
from benchmarks.small_computer import held_drive
from benchmarks.soak import POSES_HZ, soak


def demo(graph, *arguments):
    need('lqlc_ros.evaluation.report')
    program = graph.run(
        sys.executable, ROOT / 'scripts' / 'run_demo.py', '-o', graph.folder / 'demo', *arguments
    )
    assert program.wait(300) == 0, program.output
    assert (graph.folder / 'demo' / 'report.html').stat().st_size > 10_000
    return program.output


def test_the_demo_ends_on_a_short_summary_of_four_steps(graph):
    lines = demo(graph).splitlines()
    assert len(lines) < 30
    found = (re.search(r' (\d+)% +([\d.]+) m +([\d.]+) m$', line) for line in lines)
    available, median_m, largest_m = np.array([x.groups() for x in found if x], float).T
    assert median_m[0] > median_m[1] > median_m[2] > 0.05 > median_m[3]
    assert available[3] < 95 < available[4] == 100  # the tunnel
    assert largest_m[4] < 5
    assert (available[5], median_m[5] < 0.05) == (100, True)
    assert largest_m[5] < largest_m[3]  # although it has the tunnel in it


def test_the_demo_plays_a_real_log(graph, lqlc, f9p_log):
    lines = [line.split() for line in demo(graph, f9p_log).splitlines()]
    solved_m = csv_ecef(lqlc('solve', f9p_log).out)
    assert_same_fixes(csv_ecef((graph.folder / 'demo' / 'fixes.csv').read_text()), solved_m)
    shown = np.array([x for x in lines if len(x) == 5 and x[0].isdigit()], float)
    assert_same_fixes(ecef(shown[:, 1:4]), solved_m[shown[:, 0].astype(int) - 1])


def test_a_short_soak_with_outages_a_new_base_and_a_new_week(graph):
    figures = soak(graph, 0.25)
    assert figures['Epochs lost'] == figures['Exit status'] == figures['Wrong fixes'] == 0
    assert figures['Epochs with no filtered fix'] <= 30
    assert figures['Epochs fixed'] > figures['Epochs sent'] / 2
    assert figures['Poses'] > 0.95 * POSES_HZ * (900 - 60 - 30)  # less its outages and the start
    assert figures['Largest filtered horizontal error (m)'] < 10


def test_on_a_tenth_of_a_core_the_node_sheds_work_says_so_and_fixes_nothing_wrong(graph):
    """How current its pose then is depends on the machine, and so is left to the benchmark."""
    figures = held_drive(graph, share=0.1, duration_s=12)
    assert figures['Diagnostics that say `overloaded` (%)'] > 50
    assert 1 < figures['Poses per second'] < 30
    assert figures['Epochs fixed'] >= 5
    assert figures['Wrong fixes'] == 0
