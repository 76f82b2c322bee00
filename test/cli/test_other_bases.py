# SPDX-License-Identifier: Apache-2.0
"""Other people's base stations, on the command line."""

import gzip
import re

import numpy as np
import pytest
from helpers import assert_same_fixes, csv_ecef, csv_rows

from benchmarks.pairs import PAIRS
from lqlc_ros.formats.rtcm.encoder import frame, station_frame
from lqlc_ros.formats.rtcm.frames import FrameScanner, message_number
from lqlc_ros.formats.rtcm.stations import read_station
from lqlc_ros.gnss.frames import axes_at
from lqlc_ros.simulation.base import simulate_base
from lqlc_ros.simulation.drive import Scenario, simulate


@pytest.fixture
def case(lqlc, data):
    def run(name, *arguments, rover='rover.*', base='base.*'):
        folder = data / 'field-cases' / name
        navigation = [x for path in folder.glob('nav*') for x in ('--nav', path)]
        bases = [x for path in folder.glob(base) for x in ('--base', path)] if base else []
        return lqlc(
            'solve', next(folder.glob(rover)), *navigation, *bases, '--filtered', *arguments
        )

    return run


def modes(result):
    return [row['mode'] for row in csv_rows(result.out)]


def at(position_m):
    return '-p', f'corrections.base_ecef_m:={np.array(position_m).tolist()}'


@pytest.mark.parametrize(
    ('position_m', 'words'),
    [
        ((-3978248.9128, 3382833.5534, 3649902.7667), r'\(10 m apart: its ranges put it 10 m west'),
        ((-3978219.6941, 3382821.8343, 3649881.7623), r"37 m higher, which may be the geoid's"),
    ],
)
def test_a_wrong_position_is_never_fixed(case, position_m, words):
    result = case('gsi-pair', *at(position_m))
    assert 'fixed' not in modes(result)
    assert re.search(words, result.err)
    assert ('geoid' in result.err) == ('geoid' in words)


def test_a_step_of_the_position_is_told(case):
    assert re.search(r'stepped by 2\.081 m.*1\.442 m aside: 1\.200 m east', case('base-step').err)


def test_a_new_station_is_told(lqlc, tmp_path):
    scenario = Scenario(duration_s=60, open_sky=True)
    first, second = (list(simulate_base(scenario, (x, 0, 0), n)) for n, x in ((1, 100), (2, 350)))
    (rover := tmp_path / 'rover').write_bytes(b''.join(data for data, _ in simulate(scenario)))
    (tmp_path / 'base').write_bytes(b''.join(first[:40] + second[40:]))
    result = lqlc('solve', rover, '--base', tmp_path / 'base')
    assert 'from station 1 to 2 at GPS second 180040, and its position by 250.000 m' in result.err


def test_a_rinex_event_moves_the_base(case):
    result = case('base-new-site')
    assert modes(result) == ['fixed'] * 30
    assert 'stepped by 2004.254 m' in result.err
    assert 'at odds' not in result.err


def test_a_position_of_zeros_is_named(case):
    result = case('base-zeros')
    assert set(modes(result)) == {'single'}
    assert 'has not been surveyed' in result.err
    assert 'missing' not in result.err


def test_open_half_cycles_are_named(case, data, tmp_path):
    lines = gzip.decompress((data / 'field-cases/m8p-walk/base.obs.gz').read_bytes()).splitlines()
    flagged = (x[:33] + b'2' + x[34:] if re.match(rb'[GR][ \d]\d  ', x) else x for x in lines)
    (tmp_path / 'base.obs').write_bytes(b'\n'.join(flagged) + b'\n')
    result = case('m8p-walk', '--base', tmp_path / 'base.obs', base='')
    assert re.search(r'not fixed in 5\d\d of \d+ epochs: .* open half cycle', result.err)


def test_the_end_of_solve_says_why_nothing_is_fixed(lqlc, tmp_path):
    log, options = tmp_path / 'far.ubx', ('--open-sky', '--duration', 90, '--active-ionosphere')
    assert lqlc('simulate', *options, '--base-offset', '30000,0,-70', '-o', log).status == 0
    result = lqlc('solve', log, '--base', tmp_path / 'far.base.rtcm3', '--filtered')
    assert 'fixed' not in modes(result)
    assert re.search(r'not fixed in \d+ of \d+ epochs: the distance to the base', result.err)


def test_the_cause_of_coasting_too_long_is_named(case):
    assert 'no position in 74 epochs (no_ephemeris): no ephemeris' in case('no-ephemeris').err


@pytest.fixture
def open_sky(lqlc, data, tmp_path):
    """Solve the first epochs, with the base's position in its header as a marker 1.5 m down."""
    pair = PAIRS['Open sky']
    assert pair.base.is_relative_to(data)
    marker_m = pair.base_ecef_m - 1.5 * axes_at(np.array(pair.base_ecef_m))[2]
    rover, base = (
        '\n>'.join(x.read_text().split('\n>')[:11]) + '\n'
        for x in (pair.rover.observations, pair.base)
    )
    (tmp_path / 'rover').write_text(rover)

    def run(delta, *arguments):
        text = re.sub(
            '.{60}(?=APPROX POS)', '{:14.4f}{:14.4f}{:14.4f}'.format(*marker_m).ljust(60), base
        )
        (tmp_path / 'base').write_text(re.sub('.{60}(?=ANTENNA: DELTA)', delta.ljust(60), text))
        files = tmp_path / 'rover', '--nav', *pair.rover.navigation, '--base', tmp_path / 'base'
        return lqlc('solve', *files, '--filtered', *arguments)

    run.marker_m = marker_m
    return run


def height_m(result):
    return float(csv_rows(result.out)[-1]['h_ell_m'])


@pytest.mark.parametrize(
    'delta',
    [
        '        1.5000         .0000         .0000',
        '1.5000  .0000  .0000',
        '      .15D+01            0.           -0.',
        '       +1.5E00',
        '15.0-1 0 0',
    ],
)
def test_an_antenna_height_is_read_however_fortran_wrote_it(open_sky, delta):
    assert height_m(open_sky(delta)) == pytest.approx(104.86, abs=0.01)


def test_a_height_that_is_no_number_is_named(open_sky):
    assert 'ANTENNA: DELTA H/E/N is not three numbers' in open_sky('unknown').err


def test_a_marker_is_named_and_can_be_given_with_its_height(open_sky):
    delta, height = '1.5 0 0', ('-p', 'corrections.base_antenna_height_m:=1.5')
    low = open_sky(delta, *at(open_sky.marker_m))
    assert height_m(low) == pytest.approx(103.36, abs=0.01)
    assert 'set corrections.base_antenna_height_m to 1.500' in low.err
    right = open_sky(delta, *at(open_sky.marker_m), *height)
    antenna = open_sky(delta, *at(PAIRS['Open sky'].base_ecef_m))
    assert 'warning' not in right.err + antenna.err
    assert_same_fixes(csv_ecef(right.out), csv_ecef(antenna.out))
    assert 'has no effect' in open_sky(delta, *height).err


def test_the_marker_under_a_1006_is_named(lqlc, drive, tmp_path):
    payloads = list(FrameScanner().feed(drive.log.with_suffix('.base.rtcm3').read_bytes()))
    station = read_station(next(x for x in payloads if message_number(x) == 1005))
    frames = (
        station_frame(station, 2.0) if message_number(x) == 1005 else frame(x) for x in payloads
    )
    (tmp_path / 'base').write_bytes(b''.join(frames))
    marker_m = station.ecef_m - 2.0 * axes_at(np.array(station.ecef_m))[2]
    result = lqlc('solve', drive.log, '--base', tmp_path / 'base', *at(marker_m))
    assert 'set corrections.base_antenna_height_m to 2.000' in result.err
