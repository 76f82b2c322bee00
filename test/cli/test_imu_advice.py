# SPDX-License-Identifier: Apache-2.0
"""Each state and flaw of an IMU is worded with its remedy, at an epoch and over a recording."""

import math
import re

import numpy as np
import pytest
from helpers import simulated, solve

from lqlc_ros import Settings
from lqlc_ros.advice.inertial import ImuTally, describe_imu
from lqlc_ros.estimation.sources.inertial.status import (
    ImuCalibration,
    ImuFlaw,
    ImuReport,
    ImuState,
)
from lqlc_ros.files.parameter_files import parse_assignment

FOUND = ImuCalibration(
    (math.radians(1), 0.0, -1e-9), (0.1, -0.2, 0.3), 2e-4, 3e-3, 0.012, 0.002, (180.0, -0.01, 87.26)
)
SOUND = ImuReport(ImuState.IN_USE, ImuFlaw(0), (), FOUND)
WORDS = {
    'SILENT': 'has stopped .* Check its source',
    'OTHER_TIME': 'about 18 s early, .* between UTC and GPS time',
    'IN_G': r'in g, .* Give it in m/s\^2',
    'NO_GRAVITY': 'no gravity .* turn off the gravity removal',
    'IN_DEGREES': 'in degrees, .* Give it in rad/s',
    'MIRRORED': 'Negate ay, gx and gz in',
    'DISAGREES': 'knocked out of place, is loose or is wrong: fasten it',
    'NOT_FINITE': 'NaN .* Check the driver',
    'WILD': 'wild .* Check its cable',
    'SATURATED': 'saturates, .* a wider range',
    'BATCHED': 'batches, .* stamp each sample',
    'GAPS': 'gaps, .* Check its link',
    'MISALIGNED': 'Set imu.mounting_deg to .* vehicle.type to free',
}


def in_state(state, mirrored=('ay', 'gx', 'gz')):
    return SOUND._replace(state=state, clock_offset_s=-18.1, mirrored=mirrored)


@pytest.fixture(scope='module')
def tally_of():
    epochs, records, _ = simulated()
    block = solve([epochs[60:61]], records)

    def count(reports):
        tally = ImuTally()
        tally.add(
            block._replace(header=np.repeat(block.header, len(reports)), sensors={'imu': reports})
        )
        return tally

    return count


@pytest.mark.parametrize('fault', [*(x for x in ImuState if not x.is_used), *ImuFlaw], ids=repr)
def test_every_fault_is_named_once_with_its_remedy(tally_of, fault):
    report = in_state(fault) if isinstance(fault, ImuState) else SOUND._replace(flaws=fault)
    [warning], _, figures = describe_imu(report, has_heading=False)
    [complaint] = tally_of([SOUND, *[report] * 3]).complaints()
    assert re.search(WORDS[fault.name], warning)
    assert re.search(f'{WORDS[fault.name]}.*; in 3 of 4 epochs$', complaint)
    assert figures['state'] == report.state.name.lower()


def test_a_sound_imu_has_figures_and_says_whether_the_heading_is_known(tally_of):
    seeking = ImuReport(ImuState.SEEKING_HEADING, ImuFlaw(0), (), is_at_rest=True)
    warnings, text, figures = describe_imu(SOUND, has_heading=True)
    assert (warnings, text, figures['gyro_noise_density']) == ([], 'in use', '0.0002')
    assert 'too uncertain' in describe_imu(SOUND, has_heading=False)[1]
    assert describe_imu(seeking, has_heading=False) == (
        [],
        'no heading yet. Speed up or turn',
        {'state': 'seeking_heading', 'at_rest': True},
    )
    tally = tally_of([None, seeking, SOUND, SOUND])
    assert tally.complaints() == []
    assert tally.summary() == (
        '\nIMU in 3 epochs (1 with no heading yet): gyro bias [1.000,0.000,0.000] deg/s, '
        'accelerometer bias [0.100,-0.200,0.300] m/s^2, time offset 0.012 +/- 0.002 s, '
        'mounting [180.0,0.0,87.3] deg'
    )
    free = SOUND._replace(calibration=FOUND._replace(mounting_deg=()))
    assert tally_of([free]).summary().endswith('0.002 s')
    assert tally_of([None]).summary() == ''


def test_the_last_mounting_is_given_as_the_parameter_takes_it(tally_of):
    last = SOUND._replace(flaws=ImuFlaw.MISALIGNED)
    first = last._replace(calibration=FOUND._replace(mounting_deg=(179.0, 1.0, 70.0)))
    [complaint] = tally_of([first, last]).complaints()
    value = re.search(r'imu.mounting_deg to (\S+),', complaint)[1]
    settings = Settings().updated(parse_assignment(f'imu.mounting_deg:={value}'))
    assert settings.imu_mounting_deg == (180.0, 0.0, 87.3)
    # The node logs each new text, so there the figure stands beside it.
    one, other = (describe_imu(x, has_heading=True) for x in (first, last))
    assert (one[0], other[2]['mounting_deg']) == (other[0], value)


def test_silence_at_the_very_ends_of_a_short_recording_is_no_fault(tally_of):
    silent = in_state(ImuState.SILENT)
    assert tally_of([silent, SOUND, silent]).complaints() == []
    assert len(tally_of([silent, silent]).complaints()) == 1


def test_late_stamps_and_an_unplaced_frame_are_named():
    report = SOUND._replace(missing_frames=('imu',), calibration=FOUND._replace(time_offset_s=0.3))
    frame, stamps = describe_imu(report, has_heading=True)[0]
    assert re.search('no static transform places imu .* imu.mounting_deg', frame)
    assert stamps.startswith("the IMU's stamps are over 0.2 s off")
    vague = FOUND._replace(time_offset_s=-0.3, time_offset_sigma_s=0.1)
    assert describe_imu(SOUND._replace(calibration=vague), has_heading=True)[0] == []


@pytest.mark.parametrize(
    ('passing', 'cause', 'words'),
    [
        (in_state(ImuState.SILENT), SOUND, None),
        (in_state(ImuState.DISAGREES), in_state(ImuState.IN_DEGREES), 'in degrees'),
        (in_state(ImuState.NO_GRAVITY), in_state(ImuState.IN_G), 'to be in g'),
        (SOUND._replace(flaws=ImuFlaw.MISALIGNED), in_state(ImuState.MIRRORED), 'mirrored'),
        (in_state(ImuState.IN_DEGREES), in_state(ImuState.OTHER_TIME), 'another clock'),
        (in_state(ImuState.MIRRORED), in_state(ImuState.MIRRORED, ('gz',)), 'Negate gz in'),
    ],
)
def test_what_a_fault_first_looked_like_is_not_told(tally_of, passing, cause, words):
    tally = tally_of([passing, *[cause] * 99])
    assert [words in x for x in tally.complaints()] == [True] * bool(words)
    assert ('bias' in tally.summary()) == (not words)
