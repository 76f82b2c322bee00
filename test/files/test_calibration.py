# SPDX-License-Identifier: Apache-2.0
"""The file that keeps the datums and the sensors' calibration."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lqlc_ros.errors import InputError
from lqlc_ros.estimation.sources.learnt import CHANGE
from lqlc_ros.files.cache import digest
from lqlc_ros.files.calibration import Calibration, load_calibration, save_calibration

VERSION_1 = Path(__file__).with_name('calibration_version_1.json')


def test_version_1_opens_whole_and_is_written_back_the_same(tmp_path):
    stored = load_calibration(VERSION_1)
    assert stored.datums == ((22.3, 114.17, 10.0), (47.4, 8.5, 500.0))
    assert stored.parameters['odometry.topic'] == 'odom'
    assert stored.learnt.places == ((0.48, 0.14, 0.0), (), ())
    assert len(stored.learnt.estimates) == 14
    assert stored.learnt.estimates.keys() <= CHANGE.keys()
    assert stored.learnt.estimates['wheel_scale'] == ((1.02,), (0.001,))
    save_calibration(tmp_path / 'new' / 'a.json', stored)
    assert load_calibration(tmp_path / 'new' / 'a.json') == stored


def test_no_file_is_no_error(tmp_path):
    assert load_calibration(tmp_path / 'none.json') == Calibration()


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16'])
def test_an_editor_may_save_it_again(tmp_path, encoding):
    text = json.dumps(json.loads(VERSION_1.read_text()), indent='\t', sort_keys=True)
    (path := tmp_path / 'a.json').write_text(text, encoding, newline='\r\n')
    assert load_calibration(path) == load_calibration(VERSION_1)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.data())
def test_a_changed_or_cut_file_is_refused_or_reads_the_same(tmp_path_factory, data):
    content = bytearray(VERSION_1.read_bytes())
    at = data.draw(st.integers(0, len(content) - 1))
    content[at : data.draw(st.sampled_from([at + 1, None]))] = data.draw(st.binary(max_size=1))
    (path := tmp_path_factory.getbasetemp() / 'cut.json').write_bytes(content)
    try:
        found = load_calibration(path)
    except InputError as error:
        found = str(error)
    assert found == load_calibration(VERSION_1) or str(path) in found


@pytest.mark.parametrize(
    'change',
    [
        lambda x: x['datums'].append([91, 0, 0]),
        lambda x: x['vehicle']['estimates']['wheel_scale'].update(value=[float('nan')]),
        lambda x: x['vehicle']['estimates']['lever_arm_m'].update(sigma=[1.0]),
        lambda x: x['vehicle'].update(yaw_rad='north'),
    ],
)
def test_nonsense_with_a_right_checksum_is_damage(tmp_path, change):
    document = json.loads(VERSION_1.read_text())
    change(document['content'])
    document['crc32'] = digest(document['content'])
    (path := tmp_path / 'a.json').write_text(json.dumps(document))
    with pytest.raises(InputError, match='is damaged'):
        load_calibration(path)


def test_a_later_version_is_named(tmp_path):
    (path := tmp_path / 'a.json').write_text('{"format": "lqlc_ros calibration", "version": 2}')
    with pytest.raises(InputError, match='later release'):
        load_calibration(path)
