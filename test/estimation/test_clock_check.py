# SPDX-License-Identifier: Apache-2.0
"""Sensors whose stamps are seconds off the receiver's."""

import re
from functools import cache

import numpy as np
import pytest
from helpers import csv_ecef, csv_rows

from benchmarks import heading, pairs, wheeled
from benchmarks.wheeled import column, reports
from lqlc_ros.estimation.sources.heading.samples import HeadingState
from lqlc_ros.estimation.sources.wheels.status import OdometryState
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.simulation.drive import Scenario

CAR, ROBOT = Scenario(0, 110.0), Scenario(0, 110.0, robot=True)


@cache
def alone_m(scenario):
    return pairs.run(wheeled.simulated(scenario).drive).filtered.rms_m


@pytest.mark.parametrize('offset_s', [-18.0, -1.0, 3.0])
@pytest.mark.parametrize('scenario', [CAR, ROBOT])
def test_the_odometrys_offset_is_found_and_costs_nothing(scenario, offset_s):
    drive = wheeled.simulated(scenario)
    result = drive._replace(time_s=drive.time_s + offset_s).run()
    report = reports(result)[-20]  # while there are still samples
    assert report.state == OdometryState.OTHER_TIME
    assert report.clocks.speed_s == pytest.approx(offset_s, abs=0.21)
    assert result.filtered.rms_m < 1.05 * alone_m(scenario)


def test_the_yaw_rates_own_offset_is_found():
    drive = wheeled.simulated(CAR)
    late = np.interp(drive.time_s - 4.0, drive.time_s, drive.yaw_rate_radps)
    report = reports(drive._replace(yaw_rate_radps=late).run())[-1]
    assert (report.state, report.clocks) == (
        OdometryState.OTHER_TIME,
        pytest.approx((0, 4), abs=0.21),
    )


@pytest.mark.parametrize('offset_s', [-18.0, 1.0])
def test_a_headings_offset_is_found_and_it_is_not_claimed(offset_s):
    headed = heading.from_truth(wheeled.simulated(CAR).drive)
    result = headed._replace(time_s=headed.time_s + offset_s).run()
    report = reports(result, 'heading')[-25]
    assert report.state == HeadingState.OTHER_TIME
    assert report.clock_offset_s == pytest.approx(offset_s, abs=0.21)
    assert np.isnan(column(result, 'heading_deg')[-25:]).all()


@pytest.mark.parametrize('fault', ['wheels spin', 'carried', 'wrong sign', 'km/h'])
def test_other_faults_are_not_blamed_on_the_clock(fault):
    result = wheeled.FAULTS[fault](wheeled.simulated(CAR)).run()
    assert not any(any(report.clocks) for report in reports(result))


def test_a_mended_clock_is_believed_again():
    drive = wheeled.simulated(Scenario(0, 220.0))
    then_s = drive.time_s - 5.0 * (drive.elapsed_s < 60)
    speed_mps, rate_radps = (np.interp(then_s, drive.time_s, x) for x in drive[2:])
    states = [
        x.state
        for x in reports(drive._replace(speed_mps=speed_mps, yaw_rate_radps=rate_radps).run())
    ]
    assert (states[55], states[-1]) == (OdometryState.OTHER_TIME, OdometryState.IN_USE)


@pytest.mark.parametrize(
    ('name', 'words'),
    [('utc', 'about 18 s early.*UTC and GPS'), ('late1s', r'about 1\.[02] s late')],
)
def test_a_real_cars_table(lqlc, data, name, words):
    folder = data / 'field-cases' / 'odometry-clock'
    call = 'solve', folder / 'rover.obs.gz', '--nav', folder / 'nav.rnx.gz', '--filtered'
    result = lqlc(*call, '--odometry', folder / f'odometry-{name}.csv')
    (warning,) = (line for line in result.err.splitlines() if 'warning' in line)
    assert re.search(f"odometry's stamps are on another clock.*{words}", warning)
    assert 'clock' not in lqlc(*call, '--odometry', folder / 'odometry-right.csv').err

    def error_m(text):
        time_s = [int(x['gps_week']) * 604_800 + float(x['gps_tow_s']) for x in csv_rows(text)]
        true_m = wheeled.real('Tokyo').drive.reference.at(np.array(time_s))[0]
        return np.sqrt(2 * np.nanmean(to_enu(csv_ecef(text), true_m)[:, :2] ** 2))

    assert error_m(result.out) <= error_m(lqlc(*call).out)
