# SPDX-License-Identifier: Apache-2.0
"""Four real IMUs against ground truth, with one set of defaults."""

from functools import cache

import numpy as np
import pytest

from benchmarks import carried, inertial
from benchmarks.inertial import IN_OUTAGES, MOVES_AT_S, WITH_SATELLITES, Case, title
from benchmarks.wheeled import reports
from lqlc_ros.estimation.sources.inertial.status import ImuFlaw, ImuState
from scripts.doc_tables import published

pytestmark = pytest.mark.usefixtures('data')

# What users were promised at the ends of the outages, in metres.
PROMISED_M = dict(zip(IN_OUTAGES, (5, 25, 5, 1.5, 3, 2, 30), strict=True))


def assert_honest(errors):
    assert errors.inside.mean() >= 0.9
    assert errors.exceeded_share <= 0.005


def documented_m(case, column, table='imu accuracy'):
    return float(published('imu.md', table)[title(case)][column])


@cache
def riverside():
    return carried.real('Riverside').run(smoothed=True)


@pytest.mark.parametrize('case', WITH_SATELLITES, ids=title)
def test_with_satellites_an_imu_does_no_harm(case):
    result = case.drive().run()
    errors = case.errors(result)
    assert case.figure_m(errors) < 0.96 * inertial.alone_m(case)
    assert case.figure_m(errors) == pytest.approx(documented_m(case, 'Filtered'), 0.05, 0.006)
    assert_honest(errors)
    states = [x.state for x in reports(result, 'imu')]
    assert set(states[states.index(ImuState.IN_USE) :]) == {ImuState.IN_USE}
    flaws = {x.flaws for x in reports(result, 'imu') if x.flaws}
    assert flaws == ({ImuFlaw.WILD} if case.recording == 'Stuttgart' else set())


@pytest.mark.parametrize('case', IN_OUTAGES, ids=title)
def test_the_ends_of_outages(case):
    errors = case.errors(case.drive().run())
    assert case.figure_m(errors) <= min(1.1 * documented_m(case, 'Filtered'), PROMISED_M[case])
    assert_honest(errors)


@pytest.mark.parametrize('track', ['filtered', 'smoothed'])
def test_riversides_attitude(track):
    assert getattr(riverside(), track).rms_m < 0.13
    errors_deg = inertial.riverside_attitude_deg(riverside(), track)
    assert len(errors_deg) > 65
    assert (np.abs(errors_deg).max(axis=0) < [0.13, 0.13, 0.36]).all()


def test_the_smoother_closes_an_outage_from_both_ends():
    case = Case('Riverside', carried.Outages(10, 30))
    errors = case.drive().run(smoothed=True).smoothed
    assert case.figure_m(errors) < 0.15
    assert_honest(errors)


def test_rtk_is_fixed_sooner_after_a_bridge():
    bridges = carried.real('Riverside').with_rover(inertial.BRIDGES)
    own, alone = bridges.run().filtered, bridges.without_imu().filtered
    assert own.fixed_share > alone.fixed_share + 0.1
    assert own.wrong_fixes == 0


@pytest.mark.parametrize(('vehicle', 'limit_m'), [('free', 100), ('wheeled', 30)])
def test_the_end_of_a_real_outage(vehicle, limit_m):
    errors = Case('Stuttgart', vehicle=vehicle).drive().until(1115).run().filtered
    rows = errors.elapsed_s > inertial.REAL_OUTAGE_END_S - 0.5
    assert errors.elapsed_s[rows][0] == pytest.approx(inertial.REAL_OUTAGE_END_S, abs=0.1)
    assert errors.horizontal_m[rows][0] < limit_m
    assert errors.inside[rows].all()
    assert (errors.horizontal_m < errors.hpl_m)[rows].all()


@pytest.mark.parametrize('variant', carried.VARIANTS)
@pytest.mark.parametrize('case', [WITH_SATELLITES[1], *IN_OUTAGES[5:]], ids=title)
def test_mounting_biases_and_stamps_hardly_matter(case, variant):
    result = case.drive(variant).run()
    figure_m = case.figure_m(case.errors(result), MOVES_AT_S[case.recording] + 60)
    assert figure_m < 1.2 * documented_m(case, 'As recorded', 'imu variants')
    assert reports(result, 'imu')[-1].state == ImuState.IN_USE


def test_biases_and_the_time_offset_are_found():
    plain = reports(riverside(), 'imu')[-1].calibration
    spoilt = carried.VARIANTS['0.2 s late'](carried.biased(carried.real('Riverside')))
    found = reports(spoilt.run(), 'imu')[-1].calibration
    added_degps = np.degrees(np.subtract(found.gyro_bias_radps, plain.gyro_bias_radps))
    assert added_degps == pytest.approx([1, -1, 1], abs=0.02)
    added_mps2 = np.subtract(found.accel_bias_mps2, plain.accel_bias_mps2)
    assert added_mps2 == pytest.approx([0.2, -0.2, 0.2], abs=0.02)
    assert found.time_offset_s - plain.time_offset_s == pytest.approx(0.2, abs=0.01)


def test_a_cars_mounting_is_found():
    """The truth has the IMU 7° nose up, on a car that is level on the whole."""
    found = reports(carried.real('Riverside').run(vehicle_type='wheeled'), 'imu')[-1]
    assert found.calibration.mounting_deg[1] == pytest.approx(-7, abs=0.7)


NAMES = {
    'in g': ImuState.IN_G,
    'in degrees': ImuState.IN_DEGREES,
    'gz mirrored': ImuState.MIRRORED,
    'ax mirrored': ImuState.MIRRORED,
    'left-handed': ImuState.MIRRORED,
    'gravity removed': ImuState.NO_GRAVITY,
    'saturated': ImuFlaw.SATURATED,
    'wild samples': ImuFlaw.WILD,
    'NaN': ImuFlaw.NOT_FINITE,
    'repeated samples': ImuFlaw.BATCHED,
    'batched stamps': ImuFlaw.BATCHED,
    'gaps': ImuFlaw.GAPS,
    'stops for a while': ImuState.SILENT,
    'stops for good': ImuState.SILENT,
    'knocked': ImuState.DISAGREES,
    '18 s early': ImuState.OTHER_TIME,
    '2 s late': ImuState.OTHER_TIME,
}
# These leave the IMU of use, or of use again.
OVERCOME = 'stops for a while', 'knocked'


@pytest.mark.parametrize('fault', carried.FAULTS)
def test_a_fault_is_named_and_does_no_harm(fault):
    case, name = Case('Riverside'), NAMES[fault]
    result = carried.FAULTS[fault](case.drive()).run()
    found = reports(result, 'imu')
    if isinstance(name, ImuFlaw):
        assert any(name in x.flaws for x in found)
    else:
        assert name in {x.state for x in found}
    is_overcome = isinstance(name, ImuFlaw) or fault in OVERCOME
    assert (found[-1].state == ImuState.IN_USE) == is_overcome
    share = case.figure_m(result.filtered) / inertial.alone_m(case)
    assert share < min(1.02, float(published('imu.md', 'imu faults')[fault]['Riverside']) + 0.05)
    assert result.filtered.wrong_fixes == 0
    assert_honest(result.filtered)
    if fault.endswith('mirrored'):
        assert found[-1].mirrored == (fault[:2],)
    if name is ImuState.OTHER_TIME:
        offset_s = [x.clock_offset_s for x in found if x.state == name][-1]
        assert offset_s == pytest.approx(2 if 'late' in fault else -18, abs=0.4)
