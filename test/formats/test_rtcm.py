# SPDX-License-Identifier: Apache-2.0
"""RTCM 3 streams and files that are cut, mixed, badly flagged or badly dated."""

import datetime
import gzip
import logging
import subprocess
import sys
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from helpers import csv_ecef, csv_rows, distance_m
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.data_sets import ROOT
from lqlc_ros.errors import InputError
from lqlc_ros.formats.inputs import read
from lqlc_ros.formats.recognise import recognise
from lqlc_ros.formats.rtcm import UndatedError, legacy, stations
from lqlc_ros.formats.rtcm.bits import BitWriter
from lqlc_ros.formats.rtcm.decoder import RtcmDecoder
from lqlc_ros.formats.rtcm.encoder import MsmEncoder, frame, station_frame
from lqlc_ros.formats.rtcm.frames import FrameScanner, holds_a_frame
from lqlc_ros.formats.rtcm.reader import read_rtcm
from lqlc_ros.formats.ubx import frames as ubx
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.station import Station
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.navdata.lnav import parity
from lqlc_ros.simulation.base import simulate_base
from lqlc_ros.simulation.drive import Scenario

START_S, DAY = 2300 * WEEK_S + 180_000, datetime.date(2024, 2, 6)
G01, C01, R01 = 1, 65, 193
PLACE = (-2418000.0, 5386000.0, 2405000.0)


@cache
def base_frames():
    stream = b''.join(simulate_base(Scenario(duration_s=6)))
    return [frame(payload) for payload in FrameScanner().feed(stream)]


def plain(items):
    return [
        (x.header.tobytes(), x.observations.tobytes()) if isinstance(x, Epochs) else x
        for x in items
    ]


def epochs_in(items):
    return [item for item in items if isinstance(item, Epochs)]


def msm(second, sats=(G01, R01, C01), *, station=0, level=7, channels=None, lock_s=100.0):
    """Give one frame for each satellite's constellation."""
    rows = blank_observations(1, len(sats))
    rows['sat'] = sats
    for name, value in (
        ('range_m', 2.1e7),
        ('phase_cycles', 1.1e8),
        ('doppler_hz', 500),
        ('lock_s', lock_s),
    ):
        rows[name][..., 0] = value
    header = np.array([(*divmod(START_S + second, WEEK_S), 18, 0)], HEADER)
    return MsmEncoder(station, level, channels).frames(Epochs(header, rows))


def flagged(whole, more):
    """Set an MSM's multiple message bit."""
    payload = bytearray(whole[3:-3])
    payload[6] = payload[6] & ~2 | 2 * more
    return frame(bytes(payload))


def written(number, *parts):
    writer = BitWriter()
    for table, values in parts:
        writer.fields(table, values)
    return frame(writer.payload(number))


def old(number, second=0, *, more=False, **values):
    """Give a legacy message with one satellite."""
    head, bands = legacy.tables(number)
    tag_s = 180_000 + second if number < 1005 else 18_000 - 18 + second
    values = {
        'prn': 1,
        'channel': 9,
        'range_m': 1e5,
        'units': 36,
        'lock': 127,
        'l2_range_m': 2,
        **values,
    }
    return written(
        number,
        (head, {'tag': 1000 * tag_s, 'count': 1, 'more': more}),
        *((x, values) for x in bands),
    )


def date_frame(mjd=60_346, leap_s=18):
    return written(1013, (stations.DATE, {'mjd': mjd, 'second': 7182, 'leap_s': leap_s}))


def decode(frames, near_time_s=START_S):
    return list(RtcmDecoder(near_time_s).feed(b''.join(frames), last=True))


def saved(folder, frames):
    (folder / 'stream').write_bytes(b''.join(frames))
    return folder / 'stream'


foreign = st.binary(max_size=40) | st.sampled_from([
    b'\xd3', b'\xd3\x03\xff', b'\xd3\x00', b'\xd3\x03\xff\x43\x50', b'ICY 200 OK\r\n\r\n',
    b'$GNGGA,,,,,,0,,,,,,,,*78\r\n', ubx.frame(b'\x0a\x04', b'\xd3\x00\x13'), frame(b''),
])  # fmt: skip


@settings(max_examples=100)
@given(st.lists(foreign, min_size=13, max_size=13), st.lists(st.integers(0, 3000), max_size=30))
def test_cuts_and_other_bytes_change_nothing(between, cuts):
    stream = b''.join(a + b for a, b in zip(between, base_frames(), strict=True))
    decoder, whole, items = RtcmDecoder(START_S), FrameScanner(), []
    edges = [0, *sorted(cuts), None]
    for start, stop in pairwise(edges):
        items += decoder.feed(stream[start:stop])
    assert plain(items) == plain(decode(base_frames()))
    assert len(list(whole.feed(stream))) >= len(base_frames())
    assert decoder.scanner.damaged == whole.damaged


def test_a_false_start_delays_nothing():
    scanner, true = FrameScanner(), base_frames()[0]
    found = [list(scanner.feed(bytes([byte]))) for byte in b'\xd3\x03\xff' + true]
    assert found == [[]] * (len(true) + 2) + [[true[3:-3]]]


def test_every_flipped_bit_is_caught():
    whole = base_frames()[1]
    bits = int.from_bytes(whole, 'big')
    assert holds_a_frame(whole)
    assert holds_a_frame(frame(b'\xff' * 1023))
    assert not any(
        holds_a_frame((bits ^ 1 << n).to_bytes(len(whole), 'big')) for n in range(8 * len(whole))
    )


def test_damage_costs_one_message_and_a_warning(tmp_path, caplog):
    frames = list(base_frames())
    frames[3], frames[5], frames[-1] = (
        frames[3][:-1] + b'?',
        frame(frames[5][3:40]),
        frames[-1][:50],
    )
    with caplog.at_level(logging.INFO):
        assert len(epochs_in(read(saved(tmp_path, [frame(b'\xfe\x80'), *frames]), date=DAY))) == 6
    assert 'skipped 2 damaged RTCM frames' in caplog.text
    assert 'cut inside an RTCM frame' in caplog.text
    assert 'not used: message 4072 (1)' in caplog.text


def sizes_by_frame(frames):
    """Give, for each frame, the number of satellites in each epoch that it completes."""
    decoder = RtcmDecoder(START_S)
    return [[x.observations.size for x in epochs_in(decoder.feed(whole))] for whole in frames]


def test_an_epoch_comes_with_its_last_message():
    assert sizes_by_frame(msm(0) + msm(1)) == [[], [], [3]] * 2
    sbas = frame(b'\x45\x30' + bytes(20))
    assert sizes_by_frame([*msm(0)[:2], sbas]) == [[], [], [2]]
    assert sizes_by_frame(msm(0)[:2] + msm(1)) == [[], [], [2], [], [3]]


@pytest.mark.parametrize('more', [False, True])
def test_a_wrong_last_message_bit_is_learnt(tmp_path, more):
    frames = [flagged(whole, more) for second in range(5) for whole in msm(second)]
    assert sizes_by_frame(frames)[-6:] == [[], [], [3]] * 2
    assert [x.observations.size for x in epochs_in(read(saved(tmp_path, frames), date=DAY))] == [
        3
    ] * 5


def test_msm_is_taken_before_legacy_and_keeps_its_lock(tmp_path):
    frames = [x for n in range(4) for x in (old(1004, n), *msm(n, [G01], lock_s=100 + n))]
    rows = Epochs.join(epochs_in(read(saved(tmp_path, frames), date=DAY))).observations[:, 0]
    assert rows['range_m'][:, :2] == pytest.approx(
        np.tile([2.1e7, 1e5 + 36 * 299_792.458 + 2], (4, 1)), abs=1e-3
    )
    assert rows['lock_s'][:, 0].tolist() == [0, 1, 2, 3]  # it had begun with the legacy phase


def test_the_lock_time_starts_again_at_a_slip():
    sent_s = {0: 300, 1: 301, 2: 40, 3: 41, 43: 50, 44: 51}  # at 43 s it should be past 65 s
    frames = [
        x for second, lock_s in sent_s.items() for x in msm(second, [G01], level=4, lock_s=lock_s)
    ]
    found_s = [x.observations['lock_s'][0, 0, 0] for x in epochs_in(decode(frames))]
    assert found_s == [262.144, 262.144, 0, 1, 0, 1]


def test_glonass_counts_on_channel_zero_until_the_channel_is_known():
    unknown, told, known = epochs_in(decode([*msm(0, [R01]), old(1010, 1), *msm(2, [R01])]))
    first, last = unknown.observations[0, 0], known.observations[0, 0]
    assert (first['on_channel_zero'], np.isnan(first['doppler_hz'][0])) == (1, True)
    assert np.isnan([told.observations['on_channel_zero'].item(), last['on_channel_zero']]).all()
    assert last['phase_cycles'][0] / first['phase_cycles'][0] == pytest.approx(
        1603.125 / 1602, rel=1e-12
    )


def test_a_legacy_phase_is_continuous_over_its_rollover():
    wavelength_m = 299_792_458 / 1575.42e6
    first, second = epochs_in(
        decode([old(1002, phase_m=140), old(1002, 1, phase_m=140 - 1500 * wavelength_m)])
    )
    assert second.observations['phase_cycles'][0, 0, 0] == pytest.approx(
        first.observations['phase_cycles'][0, 0, 0], abs=0.01
    )


@pytest.mark.parametrize('number', sorted(legacy.AMBIGUOUS))
def test_ranges_without_milliseconds_serve_only_a_base(tmp_path, number):
    path = saved(tmp_path, [old(number)])
    (epoch,) = epochs_in(read_rtcm(path, START_S))
    range_m = epoch.observations['range_m'][0, 0, 0]
    assert (epoch.time_s[0], range_m % 299_792.458) == (START_S, pytest.approx(1e5))
    assert abs(range_m - 2.2e7) < 3e5
    with pytest.raises(InputError, match='as a base but not as a rover'):
        next(read(path, date=DAY))


def test_a_new_station_is_announced_between_the_epochs():
    frames = [
        *msm(0, station=5)[:2],
        *msm(1, station=6),
        station_frame(Station(7, PLACE)),
        *msm(2, station=7),
    ]
    items = decode([*frames, station_frame(Station(7))])
    assert [x if isinstance(x, Station) else x.observations['lock_s'][0, 0, 0] > 0 for x in items] == [
        Station(5), True, Station(6), False, Station(7, PLACE), False,
        Station(7, is_unsurveyed=True),
    ]  # fmt: skip


def test_qzss_l1cb_is_signal_3():
    payload = bytearray(msm(0, [257])[0][3:-3])
    bits = int.from_bytes(payload, 'big')
    signal_2 = 1 << 8 * len(payload) - 139  # the mask follows 73 bits and 64 satellites
    assert bits & signal_2
    (epoch,) = epochs_in(decode([frame((bits - signal_2 // 2).to_bytes(len(payload), 'big'))]))
    seen = epoch.observations[0, 0]
    assert (seen['range_m'][0], seen['code'][0]) == (pytest.approx(2.1e7), ord('E'))


def test_time_follows_the_stream_for_weeks_and_survives_a_wild_tag():
    seconds = list(range(0, 2 * WEEK_S, 10_000))
    frames = [msm(second, [G01])[0] for second in seconds]
    frames[30:30] = msm(seconds[30] + 302_000, [G01])
    found = [x.time_s[0] - START_S for x in epochs_in(decode(frames, START_S - 250_000))]
    assert found[:30] + found[31:] == seconds


def test_without_a_time_epochs_have_week_zero_until_the_stream_dates_itself():
    items = decode([*msm(0), date_frame(mjd=60_344), *msm(1), date_frame(), *msm(2)], None)
    assert [x.header.item()[:2] for x in epochs_in(items)] == [
        (0, 180_000),
        (0, 180_001),
        (2300, 180_002),
    ]


def test_ephemerides_wait_for_the_time(data):
    decoder = RtcmDecoder()
    stream = (data / 'rtcm3-samples' / '20190529hiroshima.rtcm').read_bytes()
    assert all(isinstance(x, Epochs | Station) for x in decoder.feed(stream * 3))
    decoder.set_time(2055 * WEEK_S + 272_300)
    assert [x.toe_time_s // WEEK_S for x in decoder.feed(b'')] == [2055] * 20


def test_a_file_is_dated_from_its_first_epoch_on(tmp_path, caplog):
    def start_s(items):
        return epochs_in(items)[0].time_s[0]

    path = saved(tmp_path, base_frames())
    with pytest.raises(UndatedError, match='--date YYYY-MM-DD'):
        next(read(path))
    assert {start_s(read(path, date=DAY + datetime.timedelta(days))) for days in range(-3, 3)} == {
        START_S
    }
    assert start_s(read_rtcm(path, START_S + WEEK_S)) == START_S + WEEK_S
    path = saved(tmp_path, [*base_frames(), date_frame()])
    assert start_s(read(path)) == start_s(read_rtcm(path, START_S + WEEK_S)) == START_S
    assert start_s(read(path, date=DAY + datetime.timedelta(7))) == START_S + WEEK_S
    assert 'says that it is from 2024-02-06, not 2024-02-13' in caplog.text


def test_rtcm_in_a_ubx_log_is_read_only_if_that_has_no_raw_data(tmp_path, drive, caplog):
    rtcm, other, log = (
        b''.join(base_frames()),
        ubx.frame(b'\x0a\x04', b''),
        drive.log.read_bytes()[:5000],
    )
    for content, kind in (
        (gzip.compress(b'junk' * 100_000 + rtcm), 'rtcm'),
        (other + rtcm, 'ubx'),
        (other + base_frames()[0], 'ubx'),
        (rtcm * 200 + log, 'ubx'),
    ):
        assert recognise(saved(tmp_path, [content])) == kind
    assert plain(read(saved(tmp_path, [rtcm, log]))) == plain(read(saved(tmp_path, [log])))
    alone = plain(read(saved(tmp_path, [rtcm]), date=DAY))
    assert alone
    assert plain(read(saved(tmp_path, [other, rtcm]), date=DAY)) == alone
    fix = ubx.frame(ubx.NAV_PVT, bytes(20) + bytes([3, 1]) + bytes(70))
    assert len(list(read(saved(tmp_path, [fix, rtcm])))) == 1  # the receiver's fix still serves
    assert '--date' in caplog.text


def version_2_message():
    bits, carried = '', 0
    for value in (0x660401, 0x123410, 0x2468AC, 0x13579B):
        word = carried << 30 | value << 6
        sent = (word | parity(word)) ^ 0x3FFFFFFF * (carried & 1)
        bits, carried = bits + f'{sent:032b}'[2:], sent & 3
    return b'@' + bytes(64 + int(bits[n : n + 6][::-1], 2) for n in range(0, 120, 6))


@pytest.mark.parametrize(
    ('content', 'cause'),
    [
        (frame(b'\x43\x10' + bytes(20)), r'messages 1073 \(1\), has only MSM1 to MSM3'),
        (station_frame(Station(1, PLACE)), 'no observations'),
        (version_2_message(), 'is RTCM 2'),
    ],
)
def test_a_file_says_what_it_lacks(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        next(read(saved(tmp_path, [content])))


def test_a_station_finds_itself_across_the_end_of_the_week(data, lqlc):
    result = lqlc('solve', data / 'rtcm3-stromlo-pair' / 'week-rollover-STR17.rtcm3')
    station = next(
        x
        for x in read(data / 'rtcm3-stromlo-pair' / 'week-rollover-STR17.rtcm3')
        if getattr(x, 'ecef_m', ())
    )
    assert len(csv_rows(result.out)) == 1126
    assert distance_m(csv_ecef(result.out)[400:], station.ecef_m).max() < 8


def test_output_is_the_same_in_1970_and_2045(faketime, data):
    command = [sys.executable, '-m', 'lqlc_ros', 'solve', data / 'rtcm3-samples' / 'testglo.rtcm3']
    early, late = (
        subprocess.check_output([faketime, date, *command], cwd=ROOT, text=True)
        for date in ('1970-01-02', '2045-06-01')
    )
    assert early == late
    assert ',fix,' in early
