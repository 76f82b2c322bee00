# SPDX-License-Identifier: Apache-2.0
"""The position report, as pynmeagps reads it."""

import pytest
from helpers import simulated, solve
from pynmeagps import NMEAReader

from lqlc_ros.estimation.results import Mode
from lqlc_ros.messages.gga import gga


@pytest.mark.parametrize(
    ('llh', 'mode', 'quality'),
    [
        ((22.3, 114.17, 12.3), Mode.SINGLE, 1),
        ((-35.3164, 149.01, 800.0), Mode.DIFFERENTIAL, 2),
        ((0.001, -0.002, -30.0), Mode.FLOAT, 5),
        ((-9.99999999999, -179.99999999999, 99_999.9), Mode.FIXED, 4),
    ],
)
def test_it_is_valid_nmea_anywhere(llh, mode, quality):
    epochs, records, _ = simulated()
    solutions = solve([epochs[10:11]], records)
    solutions.fix.llh[0], solutions.fix.mode[0] = llh, mode
    solutions.quality.dop[0] = float('nan')
    # The receiver's clock is just short of midnight UTC.
    solutions.header['tow_s'], solutions.quality.clock_bias_m[0] = 86_417.999, 0.0
    sentence = gga(solutions, 0)
    report = NMEAReader.parse(sentence)
    assert (report.lat, report.lon, report.alt + report.sep) == pytest.approx(llh, abs=2e-7)
    assert (report.identity, report.quality, str(report.time)) == ('GPGGA', quality, '00:00:00')
    assert len(sentence) <= 82
    assert '60.0' not in sentence
