# SPDX-License-Identifier: Apache-2.0
"""What has been released keeps working. Each release may add to released_interface.json."""

import json
import pickle
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import assert_same_fixes, simulated, solve

import lqlc_ros
from benchmarks.data_sets import ROOT
from lqlc_ros import settings
from lqlc_ros.messages.builder import TOPICS
from lqlc_ros.messages.vehicle import VEHICLE_TOPICS

RELEASED = json.loads(Path(__file__).with_name('released_interface.json').read_text())
TRACK = 'outcome has_fix llh ecef_m covariance_m2 velocity_mps velocity_covariance hpl_m n_used'
ATTRIBUTES = {
    'fix': TRACK,
    'filtered': TRACK,
    'quality': 'clock_bias_m dop iterations misfit test_statistic test_threshold',
    'signals': 'residual_m scale_m weight elevation_deg azimuth_deg cn0_dbhz suspect',
}


@pytest.mark.parametrize('command', RELEASED['flags'])
def test_flags(lqlc, command):
    offered = set(re.findall(r'(?<![\w-])--?[a-z][\w-]*', lqlc(command, '--help').out))
    assert set(RELEASED['flags'][command].split()) <= offered


@pytest.mark.parametrize('mode', [[], ['--filtered'], ['--smoothed']])
def test_columns_keep_their_places(lqlc, drive, mode):
    released = RELEASED['columns'].split(',')
    heading = lqlc('solve', drive.log, *mode).out.splitlines()[0]
    assert heading.split(',')[: len(released)] == released


@pytest.mark.parametrize('name', RELEASED['parameters'])
def test_parameters_keep_their_defaults(name):
    known = getattr(settings, name).parameters()
    released = RELEASED['parameters'][name]
    assert json.loads(json.dumps({key: known[key].default for key in released})) == released


def test_topics_keep_their_types():
    assert RELEASED['topics'].items() <= (TOPICS | VEHICLE_TOPICS).items()


@pytest.mark.parametrize('name', RELEASED['launch_arguments'])
def test_launch_arguments(name):
    offered = {x.get('name') for x in ElementTree.parse(ROOT / 'launch' / name).findall('arg')}
    assert set(RELEASED['launch_arguments'][name].split()) <= offered


def test_python_names(drive):
    from lqlc_ros import Engine, LqlcError, Outcome, Settings, Solutions, read

    assert len(lqlc_ros.__all__) == 11
    names = RELEASED['outcomes'].upper().split()
    assert [Outcome[name] for name in names] == list(range(len(names)))
    engine = Engine(Settings(estimator='nlos'), filtered=True)
    assert engine.load(read(drive.log, topic=None)) > 0
    blocks = [block for item in read(drive.log) for block in engine.feed(item)] + engine.flush()
    assert all(isinstance(block, Solutions) for block in blocks)
    count = len(blocks[-1].header[['week', 'tow_s']])
    for part, attributes in ATTRIBUTES.items():
        assert {len(getattr(getattr(blocks[-1], part), x)) for x in attributes.split()} == {count}
    for block in (blocks[-1], next(Engine().solve(read(drive.log)))):
        assert np.array_equal(pickle.loads(pickle.dumps(block)).header, block.header)
    with pytest.raises(LqlcError):
        Settings(estimator='other')


@pytest.mark.parametrize('estimator', RELEASED['simulated_fixes_ecef_m'])
def test_per_epoch_fixes_stay_within_a_millimetre(estimator):
    epochs, records, _ = simulated()
    fixes_m = solve([epochs[10::50]], records, estimator=estimator).fix.ecef_m
    assert_same_fixes(fixes_m, np.array(RELEASED['simulated_fixes_ecef_m'][estimator]))
