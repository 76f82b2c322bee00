# SPDX-License-Identifier: Apache-2.0
"""`lqlc check` on real recordings: clean, and with a fault put into each."""

import dataclasses
import re

import numpy as np
import pytest
from check_faults import (
    F9P,
    berlin,
    byte_rows,
    each_epoch,
    each_signal,
    f9p,
    headed,
    messages_of,
    reporting,
    rinex_start,
    riverside,
    rtcm_number,
    stromlo,
    table,
    walk_bag,
    with_late_base,
    without,
    written,
)
from helpers import distance_m
from robot_messages import odometry, write_robot_bag

from benchmarks.data_sets import DATA, ROOT, SETS
from lqlc_ros import Settings
from lqlc_ros.check import tuning
from lqlc_ros.files.parameter_files import read_parameter_file
from lqlc_ros.formats.ubx.frames import RAWX, SFRBX
from lqlc_ros.gnss.time import unix_ns

INERTIAL = '-p', 'imu.topic:=imu', '-p', 'imu.inertial:=true', '-p', 'publish_tf:=true'
TOKYO_ODOMETRY = SETS['Tokyo'].truth.with_name('odometry.csv')
STR24_M = np.array([-4467074.3577, 2683011.9038, -3667008.2845])  # from its 1006


def scaled(*factors):
    return lambda rows: rows * factors


def shifted(*offsets):
    return lambda rows: rows + offsets


def field_pair(name):
    rover, base, nav = (
        DATA / 'field-cases' / name / f'{x}.rtcm3' for x in ('rover', 'base', 'nav')
    )
    return lambda _: [rover, '--base', base, '--nav', nav]


def placed(ecef_m):
    return '-p', f'corrections.base_ecef_m:={ecef_m.tolist()}'


def nmea_only(folder):
    log = DATA / 'ubx-japan-5gnss' / '20230919-114418.ubx'
    return [written(folder / 'a.nmea', [x for x in messages_of(log) if x.startswith(b'$')])]


def in_bag(folder, change):
    return [write_robot_bag(folder / 'bytes.bag', byte_rows(change(messages_of(F9P))))]


JAMMED = reporting('MON-RF', nBlocks=2, blockId_02=1, jammingState_02=3)

# The part that is blamed, words of its fault, and the call.
FAULTS = {
    'no RAWX': ('receiver', 'no measurements', lambda x: f9p(x, without(RAWX))),
    'NMEA only': ('receiver', 'NMEA but no UBX', nmea_only),
    'no SFRBX': ('receiver', 'no navigation data', lambda x: f9p(x, without(SFRBX))),
    'lost epochs': ('receiver', 'epochs are missing', lambda x: f9p(x, each_epoch(lambda n, m: m * (n % 5 > 0)))),
    'RAWX stops': ('receiver', 'RXM-RAWX stops', lambda x: f9p(x, each_epoch(lambda n, m: m * (n < 100)))),
    'low rate': ('receiver', 'every 10 s', lambda x: f9p(x, each_epoch(lambda n, m: m * (n % 10 == 0)))),
    'lost bytes': ('receiver', 'damaged', lambda x: f9p(x, lambda ms: [m[:-9] if n % 31 == 0 else m for n, m in enumerate(ms)])),
    'no phase': ('receiver', 'carrier phase', lambda x: f9p(x, each_signal(30, 'B', lambda bits: bits & 1))),
    'Doppler sign': ('receiver', 'Doppler shifts do not fit', lambda x: f9p(x, each_signal(16, '<f', lambda hz: -hz))),
    'weak antenna': ('antenna', 'weak signals', lambda x: f9p(x, each_signal(26, 'B', lambda db: max(db - 15, 1)))),
    'short circuit': ('antenna', 'short circuit', lambda x: f9p(x, reporting('MON-HW', aStatus=3))),
    'jamming': ('interference', 'jamming', lambda x: f9p(x, JAMMED)),
    'jamming, in a bag': ('interference', 'jamming', lambda x: in_bag(x, JAMMED)),
    'narrow band': ('interference', 'narrow-band', lambda x: f9p(x, reporting('MON-HW', jamInd=200))),
    'spoofing': ('interference', 'spoofing', lambda x: f9p(x, reporting('NAV-STATUS', spoofDetState=2))),
    'base stops': ('base', 'older than', lambda x: stromlo(x, lambda ms: ms[: len(ms) // 3])),
    'base without position': ('base', 'position is missing', lambda x: stromlo(x, lambda ms: [m for m in ms if rtcm_number(m) != 1006])),
    'base with GPS only': ('base', 'lacks BeiDou', lambda x: stromlo(x, lambda ms: [m for m in ms if rtcm_number(m) < 1080], 50)),
    'base misplaced': ('base', 'at odds', lambda x: [*stromlo(x, seconds=50), *placed(STR24_M + 100)]),
    'base not surveyed': ('base', 'sends zeros', field_pair('base-zeros')),
    'base late': ('base', 'delay', lambda x: with_late_base(x, 12.0)),
    'base steps': ('base', 'stepped', field_pair('base-step')),
    'base of another day': ('base', 'another day', lambda x: [*rinex_start(x, 'TST F9P', 30), '--base', SETS['KLT F9P'].truth.with_name('hksc1610.obs')]),
    'speed in km/h': ('wheels', 'km/h', lambda x: berlin(x, scaled(1, 3.6, 1), 200)),
    'wheel radius': ('wheels', 'scale is wrong', lambda x: berlin(x, scaled(1, 1.25, 1), 200)),
    'speed sign': ('wheels', 'speed is negative', lambda x: berlin(x, scaled(1, -1, 1), 200)),
    'yaw rate sign': ('wheels', 'yaw rate has the wrong sign', lambda x: berlin(x, scaled(1, 1, -1))),
    'yaw rate in degrees': ('wheels', 'in degrees', lambda x: berlin(x, scaled(1, 1, 57.3))),
    'wheels in UTC': ('wheels', 'another clock', lambda x: berlin(x, shifted(-17, 0, 0))),
    'wheels late': ('wheels', 'about 0.3', lambda x: [*rinex_start(x, 'Tokyo', 1000), '--odometry', table(TOKYO_ODOMETRY, x / 'a.csv', shifted(0.3, 0, 0))]),
    'yaw rate doubled': ('wheels', 'scale is wrong', lambda x: berlin(x, scaled(1, 1, 2))),
    'wheels of another day': ('wheels', 'no odometry samples', lambda x: berlin(x, shifted(86_400, 0, 0), 50)),
    'wheels slow': ('wheels', 'rate is low', lambda x: berlin(x, lambda rows: rows[::5], 100)),
    'IMU in g': ('IMU', 'in g', lambda x: riverside(x, scaled(1, 1, *[1 / 9.81] * 3, 1, 1, 1))),
    'IMU in feet': ('IMU', 'gravity as 32', lambda x: riverside(x, scaled(1, 1, *[3.281] * 3, 1, 1, 1))),
    'IMU in degrees': ('IMU', 'in degrees', lambda x: riverside(x, scaled(1, 1, 1, 1, 1, *[57.3] * 3))),
    'IMU mirrored': ('IMU', 'Negate gz', lambda x: riverside(x, scaled(*[1] * 7, -1))),
    'IMU upside down': ('IMU', 'upside down', lambda x: riverside(x, scaled(1, 1, *[1, -1, -1] * 2))),
    'IMU late': ('IMU', 'stamps', lambda x: riverside(x, shifted(0, 0.35, *[0] * 6))),
    'IMU slow': ('IMU', 'rate is low', lambda x: riverside(x, lambda rows: rows[::20])),
    'heading turned': ('heading', 'steady offset', lambda x: headed(x, lambda deg: deg + 90)),
    'heading mirrored': ('heading', 'mirrored', lambda x: headed(x, lambda deg: 90 - deg)),
    'no antenna frame': ('transforms', 'places gps', lambda x: [walk_bag(x, frames=['imu'], seconds=10), *INERTIAL]),
    'no IMU frame': ('transforms', 'places imu', lambda x: [walk_bag(x, frames=['gps'], seconds=10), *INERTIAL]),
    'no odom': ('transforms', 'odom -> base_link', lambda x: [walk_bag(x, links=[('base_link', 'wheel')], seconds=10), *INERTIAL]),
    'another map': ('transforms', 'another node', lambda x: [walk_bag(x, links=[('odom', 'base_link'), ('map', 'odom')], seconds=10), *INERTIAL]),
}  # fmt: skip

CLEAN = {
    'F9P': f9p,
    'F9P in a bag': lambda x: in_bag(x, list),
    'five constellations for 36 s': lambda _: [DATA / 'ubx-japan-5gnss' / '20230919-114418.ubx'],
    'too short for a fix': lambda x: f9p(x, lambda messages: messages[:400]),
    'a phone in a street': lambda x: rinex_start(x, 'TST Note8', 780),
    'a phone for 30 s': lambda x: rinex_start(x, 'TST Note8', 30),
    'an M8T in a street': lambda x: rinex_start(x, 'TST M8T', 300),
    'a base': lambda x: stromlo(x, seconds=50),
    'a base in a bag': lambda x: with_late_base(x, 0.5),
    'wheels': berlin,
    'an IMU': riverside,
    'a heading': headed,
    'a robot in a bag': lambda x: [walk_bag(x), *INERTIAL],
}


def faults_by_part(report):
    parts = re.findall(r'^(\w+)\n((?:  .*\n)+)', report, re.MULTILINE)
    found = {name: re.findall(r'FAULT +(.*)', lines) for name, lines in parts}
    return {name: '\n'.join(texts) for name, texts in found.items() if texts}


def recommended(report, folder):
    """Load the report's end, as a user would paste it."""
    (path := folder / 'pasted.yaml').write_text(report[report.index('# Recommended') :])
    return Settings().updated(read_parameter_file(path)), path


@pytest.mark.parametrize('name', FAULTS)
def test_a_fault_is_named_and_only_its_part_is_blamed(data, lqlc, tmp_path, name):
    part, words, call = FAULTS[name]
    result = lqlc('check', *call(tmp_path))
    found = faults_by_part(result.out)
    assert (result.status, list(found)) == (1, [part]), result.out
    assert words in found[part]


@pytest.mark.parametrize('name', CLEAN)
def test_a_clean_recording_has_no_fault(data, lqlc, tmp_path, name):
    result = lqlc('check', *CLEAN[name](tmp_path))
    assert (result.status, faults_by_part(result.out)) == (0, {}), result.out
    assert 'Nothing needs mending' in result.out


def test_a_vehicle_at_rest_is_not_judged(data, lqlc, tmp_path):
    call = *rinex_start(tmp_path, 'Tokyo', 200), '--odometry', TOKYO_ODOMETRY
    result = lqlc('check', *call, '--imu', TOKYO_ODOMETRY.with_name('imu.csv'))
    assert result.status == 0
    assert result.out.count('could not be judged') == 2
    assert result.out.endswith('No parameter needs to be set.\n')


@pytest.mark.parametrize(
    ('name', 'parameter', 'expected', 'tolerance'),
    [
        ('heading turned', 'heading.offset_deg', 90.0, 2.0),
        ('IMU upside down', 'imu.mounting_deg', (180.0, 7.0, 0.0), 4.0),
        ('base misplaced', 'corrections.base_ecef_m', STR24_M, 5.0),
    ],
)
def test_the_recommended_parameters_mend_the_fault(
    data, lqlc, tmp_path, name, parameter, expected, tolerance
):
    call = FAULTS[name][2](tmp_path)
    settings, path = recommended(lqlc('check', *call).out, tmp_path)
    assert distance_m(np.abs(np.ravel(settings.value(parameter))), np.abs(expected)) < tolerance
    call = call[: call.index('-p')] if '-p' in call else call
    assert lqlc('check', *call, '--params', path).status == 0


def test_a_bags_spare_topics_and_the_receivers_delay_are_recommended(data, lqlc, tmp_path):
    bag, saved = walk_bag(tmp_path, late_s=0.12), tmp_path / 'saved.yaml'
    report = lqlc('check', bag, '-o', saved).out
    assert 'Some topics were not judged' in report
    first, path = recommended(report, tmp_path)
    assert saved.read_text() == path.read_text()
    assert first == Settings(imu_topic='/imu', imu_inertial=True, stamp_latency_s=0.12)
    # With the IMU in use, it is the motion that shows the delay.
    second, _ = recommended(lqlc('check', bag, *INERTIAL).out, tmp_path)
    assert second.stamp_latency_s == pytest.approx(0.12, abs=0.03)
    assert lqlc('check', bag, '--params', saved).out.endswith('No parameter needs to be set.\n')


def test_a_simulated_robots_antenna_is_placed(lqlc, tmp_path):
    log = tmp_path / 'a.ubx'
    lqlc('simulate', '--robot', '--open-sky', '--duration', '200', '-o', log)
    aids = '--base', tmp_path / 'a.base.rtcm3', '--odometry', tmp_path / 'a.odometry.csv'
    result = lqlc('check', log, *aids)
    assert result.status == 0
    settings, _ = recommended(result.out, tmp_path)
    assert settings.antenna_position_m == pytest.approx((0.48, 0.14, 0.0), abs=0.05)


def test_simulated_wheels_in_a_bag_show_the_receivers_delay(drive, lqlc, tmp_path):
    rows = byte_rows(messages_of(drive.log), late_s=0.35)
    samples = np.genfromtxt(drive.log.with_suffix('.odometry.csv'), delimiter=',', names=True)[::2]
    for tow_s, *rates in samples[['gps_tow_s', 'speed_mps', 'yaw_rate_radps']].tolist():
        stamp_ns = unix_ns(2300, tow_s, 18)
        rows.append(('/odom', stamp_ns, odometry(stamp_ns, *rates)))
    bag = write_robot_bag(tmp_path / 'a.bag', sorted(rows, key=lambda row: row[1]))
    call = 'check', bag, '-p', 'odometry.topic:=odom', '-p', 'antenna.position_m:=[0,0,1]'
    result = lqlc(*call)
    assert list(faults_by_part(result.out)) == ['wheels']
    settings, path = recommended(result.out, tmp_path)
    assert settings.stamp_latency_s == pytest.approx(0.35, abs=0.05)
    assert lqlc(*call, '--params', path).status == 0


def test_a_long_recording_is_examined_at_its_start(drive, lqlc, monkeypatch):
    monkeypatch.setattr(
        'lqlc_ros.check.stretch.TUNING', dataclasses.replace(tuning.TUNING, most_work=80)
    )
    assert 'the first 79 s, 80 epochs. Add --whole' in lqlc('check', drive.log).out
    assert 'whole recording: 2 min, 120 epochs' in lqlc('check', drive.log, '--whole').out


def test_a_bag_without_a_receiver_is_a_fault_and_a_bad_call_an_error(drive, lqlc, tmp_path):
    bag = write_robot_bag(tmp_path / 'a.bag', [('/odom', 1, odometry(1, 0.0, 0.0))])
    result = lqlc('check', bag)
    assert result.status == 1
    assert 'no raw GNSS measurements' in faults_by_part(result.out)['receiver']
    for call, status in (
        ([tmp_path / 'absent.ubx'], 1),
        ([ROOT / 'LICENSE'], 1),
        ([drive.log, '-o', drive.log], 1),
        ([drive.log, '-p', 'estimator:=other'], 2),
    ):
        result = lqlc('check', *call)
        assert (result.status, result.out) == (status, '')
        assert result.err.startswith('lqlc: error: ')
