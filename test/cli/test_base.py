# SPDX-License-Identifier: Apache-2.0
"""`--base`, `--date` and `corrections.topic` on the command line."""

import gzip
import json
import re

import numpy as np
import pytest
from helpers import assert_same_fixes, csv_ecef, csv_rows, distance_m, gather, need

from benchmarks.data_sets import convbin
from benchmarks.pairs import PAIRS
from lqlc_ros import Engine, Mode, read, with_base
from lqlc_ros.formats.rtcm.encoder import frame
from lqlc_ros.formats.rtcm.frames import FrameScanner, message_number
from lqlc_ros.simulation.base import base_ecef_m, simulate_base
from lqlc_ros.simulation.drive import Scenario, simulate

SCENARIO = Scenario(duration_s=60, open_sky=True)
POSITION = f'corrections.base_ecef_m:={base_ecef_m(SCENARIO).tolist()}'


@pytest.fixture(scope='module')
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp('pair')
    (folder / 'rover.ubx').write_bytes(b''.join(data for data, _ in simulate(SCENARIO)))
    (folder / 'base.rtcm3').write_bytes(b''.join(simulate_base(SCENARIO)))
    return folder


@pytest.fixture
def solve(lqlc, folder):
    def run(*arguments, rover=folder / 'rover.ubx'):
        return lqlc('solve', rover, '--nav', folder / 'rover.ubx', '--filtered', *arguments)

    return run


@pytest.fixture
def usual(solve, folder):
    return solve('--base', folder / 'base.rtcm3')


def modes(result):
    return {row['mode'] for row in csv_rows(result.out)[5:]}


def without(path, number):
    payloads = FrameScanner().feed(path.read_bytes())
    return b''.join(frame(x) for x in payloads if message_number(x) != number)


def test_the_new_columns_come_last(usual, solve):
    assert ',ionosphere,mode,correction_age_s,' in usual.out.partition('\n')[0]
    assert modes(usual) == {'fixed'}
    assert {row['correction_age_s'] for row in csv_rows(usual.out)} == {'0.00'}
    assert re.fullmatch(r'60 epochs, 60 fixes: (\d float, )?\d\d fixed', usual.err.splitlines()[-1])
    assert 'warning' not in usual.err
    assert {(row['mode'], row['correction_age_s']) for row in csv_rows(solve().out)} == {
        ('single', '')
    }


def test_the_python_api_gives_the_same(usual, folder):
    engine = Engine(filtered=True)
    engine.load(read(folder / 'rover.ubx'))
    found = gather(engine.solve(with_base(read(folder / 'rover.ubx'), folder / 'base.rtcm3')))
    assert found.filtered.mode[-1] == Mode.FIXED
    assert_same_fixes(found.filtered.ecef_m, csv_ecef(usual.out))


def test_several_files_in_any_order(usual, solve, tmp_path):
    seconds = list(simulate_base(SCENARIO))
    (tmp_path / 'a.gz').write_bytes(gzip.compress(b''.join(seconds[:25])))
    (tmp_path / 'b').write_bytes(b''.join(seconds[25:]))
    assert solve('--base', tmp_path / 'b', '--base', tmp_path / 'a.gz').out == usual.out


def test_a_missing_position_is_named_and_can_be_given(usual, solve, folder, tmp_path):
    (base := tmp_path / 'base').write_bytes(without(folder / 'base.rtcm3', 1005))
    result = solve('--base', base)
    assert (result.status, modes(result)) == (0, {'single'})
    assert re.search('position is missing.*1005.*corrections.base_ecef_m', result.err)
    assert_same_fixes(
        csv_ecef(solve('--base', base, '-p', POSITION).out), csv_ecef(usual.out), 1e-4
    )


@pytest.mark.parametrize(
    ('value', 'status', 'words'),
    [
        ('[22.3, 114.17, 10.0]', 2, 'ECEF metres'),
        ('[1, 2]', 2, 'ECEF metres'),
        (
            str((base_ecef_m(SCENARIO) + 20 * np.eye(3)[0]).tolist()),
            0,
            'at odds with its own ranges',
        ),
        (str((base_ecef_m(SCENARIO) + 500).tolist()), 0, r'at odds.*not used.*\(86\d m apart: '),
    ],
)
def test_a_wrong_position(solve, folder, value, status, words):
    result = solve('--base', folder / 'base.rtcm3', '-p', f'corrections.base_ecef_m:={value}')
    assert result.status == status
    assert re.search(words, result.err)
    assert 'fixed' not in result.out


@pytest.mark.parametrize(
    ('scenario', 'offset_m', 'words'),
    [
        (Scenario(duration_s=60, tow_s=93_600), (0, 0, 0), r'another day.*24.0 h earlier'),
        (Scenario(duration_s=60, tow_s=180_900), (0, 0, 0), 'next is 900 s ahead'),
        (Scenario(duration_s=10), (0, 0, 0), 'older than corrections.max_age_s.* 20 of 60 epochs'),
        (SCENARIO, (80e3, 0, -500), r'over 50 km.*\(80 km\)'),
    ],
)
def test_a_base_of_another_time_or_place(solve, tmp_path, scenario, offset_m, words):
    (tmp_path / 'base').write_bytes(b''.join(simulate_base(scenario, offset_m)))
    result = solve('--base', tmp_path / 'base')
    assert result.status == 0
    assert re.search(words, result.err)


def test_unusable_base_files(solve, folder, tmp_path):
    (tmp_path / 'place').write_bytes(next(simulate_base(SCENARIO))[:25] * 5)
    (tmp_path / 'text').write_text('SOURCETABLE 200 OK')
    for name, words in (
        ('place', 'no observations'),
        ('text', 'is not a'),
        ('none', 'cannot read'),
    ):
        result = solve('--base', tmp_path / name, '-o', tmp_path / 'out.csv')
        assert (result.status, words in result.err) == (1, True), result.err
        assert not (tmp_path / 'out.csv').exists()
    base = folder / 'base.rtcm3'
    before = base.read_bytes()
    assert solve('--base', base, '-o', base).status == 1
    assert base.read_bytes() == before


def test_an_rtcm_rover_is_dated_by_the_other_files_or_by_hand(lqlc, solve, folder):
    base = folder / 'base.rtcm3'
    assert '--date' in lqlc('solve', base).err
    assert lqlc('solve', base, '--date', '6.2.2024').status == 2
    result = solve(rover=base)
    assert distance_m(csv_ecef(result.out), base_ecef_m(SCENARIO)).max() < 3
    assert solve('--date', '2024-02-06', rover=base).out == result.out


def write_bag(path, topics, *, rover=True):
    writer = need('lqlc_ros.formats.bags.writer')
    kind = writer.message_type
    header = need('lqlc_ros.messages.parts').make_header(kind, 0, '')
    layout = kind('std_msgs/msg/MultiArrayLayout')(dim=[], data_offset=0)
    makers = {
        'bytes': lambda x: kind('std_msgs/msg/UInt8MultiArray')(layout=layout, data=x),
        'rtcm_msgs': lambda x: kind('rtcm_msgs/msg/Message')(header=header, message=x),
        'mavros': lambda x: kind('mavros_msgs/msg/RTCM')(header=header, data=x),
    }
    with writer.open_bag(path) as bag:
        for (data, _), rtcm in zip(simulate(SCENARIO), simulate_base(SCENARIO), strict=True):
            for topic, name in topics.items():
                for part in (rtcm[:100], rtcm[100:]):
                    bag.write(topic, 0, makers[name](np.frombuffer(part, np.uint8)))
            if rover:
                bag.write('/ubx_stream', 0, makers['bytes'](np.frombuffer(data, np.uint8)))
    return path


@pytest.mark.parametrize('kind', ['bytes', 'rtcm_msgs', 'mavros'])
def test_corrections_in_the_rovers_bag_or_in_their_own(usual, solve, tmp_path, kind):
    bag = write_bag(tmp_path / 'both.mcap', {'/robot/rtcm': kind})
    assert solve('-p', 'corrections.topic:=rtcm', rover=bag).out == usual.out
    assert solve('--base', bag).out == usual.out
    unasked = solve(rover=bag)
    assert (modes(unasked), '/robot/rtcm' in unasked.err) == ({'single'}, True)
    assert 'its RTCM topics are: /robot/rtcm' in solve('-p', 'corrections.topic:=x', rover=bag).err


def test_a_bag_with_two_bases(usual, solve, tmp_path):
    bag = write_bag(tmp_path / 'two.mcap', {'/a': 'bytes', '/b': 'mavros'}, rover=False)
    assert 'corrections.topic:=NAME: /a, /b' in solve('--base', bag).err
    assert solve('--base', bag, '-p', 'corrections.topic:=/b').out == usual.out
    assert 'no input is a bag' in solve('-p', 'corrections.topic:=/b').err


def test_a_bag_from_solve_says_gbas(solve, folder, tmp_path):
    highlevel = need('rosbags.highlevel')
    assert (
        solve('--base', folder / 'base.rtcm3', '--format', 'bag', '-o', tmp_path / 'o').status == 0
    )
    with highlevel.AnyReader([tmp_path / 'o']) as bag:
        fixes = [x for x in bag.connections if x.topic.endswith('/fix')]
        found = [
            bag.deserialize(data, x.msgtype).status.status for x, _, data in bag.messages(fixes)
        ]
    assert found == [2] * 120


def test_the_report_gives_the_modes(lqlc, drive, tmp_path):
    base, page = drive.log.with_suffix('.base.rtcm3'), tmp_path / 'report.html'
    outputs = '-o', page, '--json', tmp_path / 'scores.json'
    result = lqlc('evaluate', drive.log, '--base', base, '--truth', drive.truth, *outputs)
    assert re.search('RTK fixed +Wrong fixes', result.out)
    assert 'Filtered track by mode' in page.read_text()
    scores = json.loads((tmp_path / 'scores.json').read_text())['methods']['Filtered']
    solved = csv_rows(lqlc('solve', drive.log, '--base', base, '--filtered').out)
    assert scores['fixed_share'] == sum(row['mode'] == 'fixed' for row in solved) / 120 > 0.6
    assert scores['wrong_fixes'] == 0
    assert 'RTK' not in lqlc('evaluate', drive.log, '--truth', drive.truth).out


def test_wrong_fixes_are_counted(lqlc, drive):
    moved = f'corrections.base_ecef_m:={(base_ecef_m(Scenario()) + np.eye(3)[0]).tolist()}'
    base = '--base', drive.log.with_suffix('.base.rtcm3'), '-p', moved
    result = lqlc('evaluate', drive.log, *base, '--truth', drive.truth)
    share, wrong = re.search(r'^Filtered.* ([\d.]+)% +(\d+)$', result.out, re.MULTILINE).groups()
    assert int(wrong) == round(float(share) * 1.2) > 0
    allowing = lqlc('evaluate', drive.log, *base, '--truth', drive.truth, '--truth-sigma', '1')
    inside = (
        re.search(r'^Filtered.* ([\d.]+)% +[\d.]+% ', x.out, re.MULTILINE)[1]
        for x in (result, allowing)
    )
    assert float(next(inside)) < 30 < 99 < float(next(inside))


@pytest.mark.usefixtures('data')
def test_a_rinex_header_serves_with_a_warning(lqlc):
    rover, base, surveyed_m, *_ = PAIRS['KLT']
    call = 'solve', rover.observations, '--nav', *rover.navigation, '--base', base
    header, given = lqlc(*call), lqlc(*call, '-p', f'corrections.base_ecef_m:={list(surveyed_m)}')
    assert 'approximate' in header.err
    assert 'warning' not in given.err
    assert_same_fixes(csv_ecef(header.out), csv_ecef(given.out))  # with the antenna's height


@pytest.fixture(scope='module')
def galway(data, tmp_path_factory):
    """The first minutes of both logs."""
    folder, pair = tmp_path_factory.mktemp('galway'), PAIRS['Galway']
    assert pair.base.is_relative_to(data)
    for name, path in (('rover', pair.rover.observations), ('base', pair.base)):
        (folder / name).write_bytes(gzip.decompress(path.read_bytes())[:700_000])
    return folder


def test_a_real_receivers_own_rtcm_is_refused(lqlc, galway):
    result = lqlc('solve', galway / 'base', '--base', galway / 'base', '--nav', galway / 'rover')
    assert "the rover's own output" in result.err
    assert modes(result) == {'single'}


@pytest.mark.usefixtures('rtklib')
def test_a_base_as_ubx_as_a_bag_and_as_rtklibs_rinex(lqlc, galway, tmp_path):
    assert lqlc('convert', galway / 'base', '-o', tmp_path / 'bag').status == 0
    frames = need('lqlc_ros.formats.ubx.frames')
    found = frames.FrameScanner().feed((galway / 'base').read_bytes())
    (log := tmp_path / 'raw.ubx').write_bytes(b''.join(frames.frame(*x) for x in found))
    position = 'corrections.base_ecef_m:=[3774696.5547, -596647.9083, 5089485.6511]'
    ubx, bag, rinex = (
        lqlc('solve', galway / 'rover', '--base', base, '-p', position)
        for base in (log, tmp_path / 'bag', convbin(log, tmp_path)[0])
    )
    assert 'differential' in modes(ubx)
    assert bag.out == ubx.out
    assert np.nanmedian(distance_m(csv_ecef(rinex.out), csv_ecef(ubx.out))) < 0.3
