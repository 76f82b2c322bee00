# SPDX-License-Identifier: Apache-2.0
"""Real RTCM streams, against pyrtcm and RTKLIB."""

import datetime
import subprocess
from functools import cache

import numpy as np
import pytest
from helpers import need

from lqlc_ros.engine import navigation_in
from lqlc_ros.formats.inputs import read
from lqlc_ros.formats.rtcm import UndatedError
from lqlc_ros.formats.rtcm.bits import BitWriter
from lqlc_ros.formats.rtcm.decoder import RtcmDecoder
from lqlc_ros.formats.rtcm.encoder import MsmEncoder, frame, station_frame
from lqlc_ros.formats.rtcm.ephemerides import TABLES
from lqlc_ros.formats.rtcm.frames import FrameScanner, message_number
from lqlc_ros.formats.rtcm.reader import read_rtcm_rover
from lqlc_ros.gnss.ephemeris import Ephemeris, GlonassEphemeris
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import System, prn_of, sat_id, system_of
from lqlc_ros.gnss.signals import PY_BAND, SECOND_BAND, STORED_SIGNALS, carriers_hz
from lqlc_ros.gnss.station import GlonassBiases, Station

# The day of each start, and whether the file tells it. The others' weeks are made up.
STREAMS = {
    '1012_first.rtcm': ('2018-01-02', False),
    '20190529hiroshima.rtcm': ('2019-05-29', False),
    'GMSD7_20121014.rtcm3': ('2012-10-13', True),
    'eph.rtcm': ('2018-08-03', True),
    'javad.rtcm': ('2018-05-22', False),
    'jenoba-jrr32m.rtcm3': ('2018-05-24', False),
    'mixed-msm-legacy.rtcm': ('2018-05-24', False),
    'piksi-5Hz.rtcm3': ('2018-05-22', False),
    'pygpsdata-rtcm3.log': ('2022-02-08', False),
    'switch-legacy-msm-legacy-msm.rtcm': ('2018-05-23', True),
    'testglo.rtcm3': ('2009-12-18', True),
    'trimble.rtcm': ('2017-12-29', True),
    'week-rollover-STR17.rtcm3': ('2018-07-14', True),
    'week-rollover-STR24.rtcm3': ('2018-07-14', True),
}
MSM_SYSTEMS = {
    107: System.GPS,
    108: System.GLONASS,
    109: System.GALILEO,
    111: System.QZSS,
    112: System.BEIDOU,
}
QUANTITIES = ('range_m', 'phase_cycles', 'doppler_hz', 'cn0_dbhz', 'lock_s')
LIGHT_MS_M, DAY_MS, WEEK_MS = 299_792.458, 86_400_000, 604_800_000
MOST_PARSED = 300  # messages of each stream, as pyrtcm is slow


def path_of(data, name):
    return next(data.glob(f'rtcm3-*/{name}'))


@cache
def decoded(path):
    day, is_dated = STREAMS[path.name]
    return list(read(path, date=None if is_dated else datetime.date.fromisoformat(day)))


def only(kind, items):
    return [item for item in items if isinstance(item, kind)]


def signals(items):
    """Give `QUANTITIES` and `on_channel_zero` by millisecond, satellite and band."""
    epochs = Epochs.join(only(Epochs, items))
    rows, ms = epochs.observations, np.round(epochs.time_s * 1000).astype(int)
    place = np.nonzero(np.isfinite(rows['range_m']))
    keys = zip(
        ms[place[0]].tolist(), rows['sat'][place[:2]].tolist(), place[2].tolist(), strict=True
    )
    values = [*(rows[name][place] for name in QUANTITIES), rows['on_channel_zero'][place[:2]]]
    return dict(zip(keys, np.transpose(values).tolist(), strict=True))


def test_every_sample_is_listed(data):
    assert {path.name for path in data.glob('rtcm3-*/*') if path.suffix != '.csv'} == set(STREAMS)


@pytest.mark.parametrize('name', STREAMS)
def test_a_file_dates_itself_or_asks(data, name):
    path, (day, is_dated) = path_of(data, name), STREAMS[name]
    if not is_dated:
        with pytest.raises(UndatedError, match='--date YYYY-MM-DD'):
            next(read_rtcm_rover(path))
    times_s = [x.time_s[0] for x in only(Epochs, decoded(path))]
    assert all(0 < step_s < 15 for step_s in np.diff(times_s))
    assert start_of(decoded(path)).date().isoformat() == day


def start_of(items):
    epochs = only(Epochs, items)
    time_s = epochs[0].time_s[0] if epochs else np.median([x.toe_time_s for x in items])
    return datetime.datetime(1980, 1, 6) + datetime.timedelta(seconds=time_s)


def with_standard_beidou_tags(path):
    """Mend what RTKLIB cannot read: negative tags, and GMSD7's in GPS time."""
    for payload in FrameScanner().feed(path.read_bytes()):
        if message_number(payload) // 10 == 112:
            tag, flags = divmod(int.from_bytes(payload[3:7], 'big'), 4)
            tag -= (1 << 30) * (tag > WEEK_MS) + 14_000 * path.name.startswith('GMSD7')
            yield payload[:3] + (tag % WEEK_MS * 4 + flags).to_bytes(4, 'big') + payload[7:]
        else:
            yield payload


@pytest.mark.parametrize('name', STREAMS)
def test_as_rtklib_decodes_it(data, rtklib, tmp_path, name):
    items = decoded(path := path_of(data, name))
    (tmp_path / 'in').write_bytes(b''.join(map(frame, with_standard_beidou_tags(path))))
    command = f'convbin -r rtcm3 -tr {start_of(items):%Y/%m/%d %H:%M:%S} -v 3.04 -od -os -f 6 -o obs -n nav in'
    subprocess.run(command.split(), cwd=tmp_path, capture_output=True, check=True)
    if only(Epochs, items):
        ours, theirs = signals(items), signals(read(tmp_path / 'obs'))
        # RTKLIB loses parts of epochs at the ends of a stream, and legacy ones beside MSM.
        assert theirs.keys() <= ours.keys()
        assert len(theirs) > 0.98 * len(ours)
        got, wanted = (np.array([table[key] for key in theirs]) for table in (ours, theirs))
        error = np.abs(got[:, :4] - wanted[:, :4])
        error[got[:, 5] == 1, 1] = 0  # RTKLIB looks ahead for the channel, or gives no phase
        assert not (error > 0.00101).any()
        assert np.array_equal(np.isnan(got[:, [2, 3]]), np.isnan(wanted[:, [2, 3]]))
        assert np.isnan(error[:, 1])[np.isfinite(wanted[:, 1])].mean() < 0.005  # half cycles
    if records := only(Ephemeris, items):
        ours, theirs = (
            {(x.sat, x.message, x.toe_time_s): x for x in found}
            for found in (records, only(Ephemeris, read(tmp_path / 'nav')))
        )
        assert ours.keys() == {
            key for key in theirs if abs(key[2] - records[0].toe_time_s) < 86_400
        }
        for key, record in ours.items():
            np.testing.assert_allclose(
                np.array(record, float), np.array(theirs[key], float), rtol=1e-10
            )


def field(message, name, index):
    return getattr(message, f'{name}_{index:02d}', np.nan)


def unless(value, invalid):
    return np.nan if np.isclose(value, invalid, rtol=1e-12, atol=0) else value


def prns(message):
    """Go by the mask, as pyrtcm names no GLONASS slot above 24."""
    return [prn for prn in range(1, 65) if message.DF394 >> 64 - prn & 1]


def msm_signals(message):
    """Yield satellite, code, range, phase (m), range rate and C/N0."""
    system, fine = MSM_SYSTEMS[message.DF002 // 10], message.DF002 % 10 > 5
    rows = {field(message, 'PRN', row): row for row in range(1, message.NSat + 1)}
    for cell in range(1, message.NCell + 1):
        row = rows[field(message, 'CELLPRN', cell)]
        rough_ms = unless(field(message, 'DF397', row), 255) + field(message, 'DF398', row)
        range_ms = unless(field(message, 'DF405' if fine else 'DF400', cell), -(2**-10))
        phase_ms = unless(field(message, 'DF406' if fine else 'DF401', cell), -(2**-8))
        yield (
            sat_id(system, prns(message)[row - 1]),
            field(message, 'CELLSIG', cell),
            (rough_ms + range_ms) * LIGHT_MS_M,
            np.nan if field(message, 'DF420', cell) else (rough_ms + phase_ms) * LIGHT_MS_M,
            unless(field(message, 'DF399', row), -8192)
            + unless(field(message, 'DF404', cell), -1.6384),
            field(message, 'DF408' if fine else 'DF403', cell) or np.nan,
        )


def legacy_signals(message):
    glonass = message.DF002 > 1004
    numbers = (
        (38, 41, 44, 42, 45, 46, 47, 48, 50) if glonass else (9, 11, 14, 12, 15, 16, 17, 18, 20)
    )
    for row in range(1, 1 + (message.DF035 if glonass else message.DF006)):
        prn, part_m, units, lead_m, cn0, code, l2_m, l2_lead_m, l2_cn0 = (
            field(message, f'DF{number:03d}', row) for number in numbers
        )
        sat = sat_id(System.GLONASS if glonass else System.GPS, prn)
        range_m = part_m + units * LIGHT_MS_M * (1 + glonass)
        yield sat, '1C', range_m, range_m + unless(lead_m, -262.144), np.nan, cn0 or np.nan
        l2 = range_m + unless(l2_m, -163.84), range_m + unless(l2_lead_m, -262.144)
        yield sat, '2P' if code else '2C', *l2, np.nan, l2_cn0 or np.nan


def pyrtcm_signals(messages, leap_s):
    """Give the best range, phase (m), rate and C/N0 by millisecond of the day, satellite and band."""
    best = {}
    lags_ms = {
        'DF004': 0,
        'DF248': 0,
        'DF428': 0,
        'DF427': 14_000,
        'DF034': 1000 * (leap_s - 10_800),
    }
    for message in messages:
        is_legacy = message.DF002 in (1002, 1004, 1010, 1012)
        if not (is_legacy or message.DF002 // 10 in MSM_SYSTEMS):
            continue
        (day_ms,) = (
            (getattr(message, x) + lag) % DAY_MS
            for x, lag in lags_ms.items()
            if hasattr(message, x)
        )
        for sat, code, *values in (legacy_signals if is_legacy else msm_signals)(message):
            for signal in STORED_SIGNALS if sat and values[0] > 0 else ():
                if signal.system == system_of(sat) and code in (
                    codes := signal.rinex_codes.split()
                ):
                    entry = (is_legacy, codes.index(code)), values
                    key = day_ms, sat, signal.band
                    best[key] = min(best.get(key, entry), entry, key=lambda x: x[0])
    return {key: values for key, (_, values) in best.items()}


def parsed(payloads):
    return [
        need('pyrtcm').RTCMReader.parse(frame(payload))
        for payload in payloads
        if 0 < message_number(payload) < 4000
    ]


def assert_same_signals(items, messages):
    leap_s = only(Epochs, items)[0].header['leap_s'].item()
    theirs = pyrtcm_signals(messages, leap_s)
    times = list(dict.fromkeys(key[0] for key in theirs))[:-1]  # the last may be incomplete
    ours = {
        (ms % DAY_MS, *rest): x for (ms, *rest), x in signals(items).items() if ms % DAY_MS in times
    }
    assert ours.keys() == {key for key in theirs if key[0] in times}
    channels = {}
    for message in messages:
        if message.DF002 in (1085, 1087):
            rows = range(1, message.NSat + 1)
            channels.update((prns(message)[x - 1], field(message, 'DF419', x) - 7) for x in rows)
        elif message.DF002 in (1010, 1012):
            rows = range(1, message.DF035 + 1)
            channels.update(
                (field(message, 'DF038', x), field(message, 'DF040', x) - 7) for x in rows
            )
    channels.update((prn_of(x.sat), x.channel) for x in only(GlonassEphemeris, items))
    got = np.array([x[:4] for x in ours.values()])
    per_m = np.array([
        carriers_hz(sat, 0 if x[5] == 1 else channels.get(prn_of(sat), 0))[
            SECOND_BAND if (system_of(sat), band) == (System.GPS, PY_BAND) else band
        ] / LIGHT_MS_M / 1000
        for (_, sat, band), x in ours.items()
    ])  # fmt: skip
    wanted = np.array([theirs[key] for key in ours])
    wanted[:, 1:3] *= per_m[:, None] * [1, -1]
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-6)


@pytest.mark.parametrize('name', [name for name in STREAMS if name != 'eph.rtcm'])
def test_as_pyrtcm_decodes_it(data, name):
    items = decoded(path := path_of(data, name))
    payloads = list(with_standard_beidou_tags(path))
    assert_same_signals(items, parsed(payloads[:MOST_PARSED]))
    own = parsed(x for x in payloads if message_number(x) in (1005, 1006))
    assert [(x.number, *x.ecef_m) for x in only(Station, items) if x.ecef_m] == [
        (x.DF003, x.DF025, x.DF026, x.DF027) for x in own
    ]
    own = parsed(x for x in payloads if message_number(x) == 1230)
    assert only(GlonassBiases, items) == [
        (0, 0) if x.DF421 else (getattr(x, 'DF423', 0), getattr(x, 'DF425', getattr(x, 'DF426', 0)))
        for x in own
    ]


def test_ephemerides_as_pyrtcm_decodes_them(data):
    path = path_of(data, 'eph.rtcm')
    # Of each message: satellite, an orbit term and the clock's drift.
    fields = {
        1019: ('DF009', 'DF092', 'DF083'), 1042: ('DF488', 'DF504', 'DF495'),
        1044: ('DF429', 'DF441', 'DF432'), 1045: ('DF252', 'DF303', 'DF295'),
        1046: ('DF252', 'DF303', 'DF295'),
    }  # fmt: skip
    messages = parsed(FrameScanner().feed(path.read_bytes()))
    for x, message in zip(decoded(path), messages, strict=True):
        if message.DF002 == 1020:
            wanted = message.DF038, message.DF118 * 1e3, message.DF124 * 2**-30
            assert (prn_of(x.sat), x.z_m, x.tau_s) == wanted
        else:
            wanted = tuple(getattr(message, name) for name in fields[message.DF002])
            assert (prn_of(x.sat), x.sqrt_a, x.af1) == wanted


def test_an_ephemeris_equals_that_from_the_subframes(five_systems_log):
    """Otherwise a store that is fed by both would swap them for ever."""
    numbers = {
        System.GPS: 1019,
        System.GLONASS: 1020,
        System.BEIDOU: 1042,
        System.QZSS: 1044,
        System.GALILEO: 1046,
    }
    records = [
        x
        for x in only(Ephemeris, navigation_in(read(five_systems_log)))
        if x.healthy and not x.message
    ]
    assert {system_of(x.sat) for x in records} == set(System)
    for record in records:
        system, values = system_of(record.sat), record._asdict()
        week, toe_s = divmod(record.toe_time_s - 14 * (system == System.BEIDOU), 604_800)
        values.update(
            prn=prn_of(record.sat), toe_s=toe_s, toc_s=toe_s, health=values.get('signal_health', 0),
            week=week - {System.BEIDOU: 1356, System.GALILEO: 1024}.get(system, 0),
            tb_s=(toe_s - 18 + 10_800) % 86_400, channel=values.get('channel', 0) + 7,
        )  # fmt: skip
        writer = BitWriter()
        writer.fields(TABLES[numbers[system]], values)
        assert RtcmDecoder(record.toe_time_s + 900).decode(writer.payload(numbers[system])) == [
            record
        ]


def test_two_stations_side_by_side_agree_on_glonass_health(data):
    """Trimble's 1020 has junk in a second health flag."""
    first, second = (
        {
            (x.sat, x.message, x.toe_time_s): x.healthy
            for x in only(GlonassEphemeris, decoded(path_of(data, name)))
        }
        for name in ('week-rollover-STR17.rtcm3', 'week-rollover-STR24.rtcm3')
    )
    assert len(common := first.keys() & second.keys()) > 15
    assert all(first[key] == second[key] for key in common)


@pytest.mark.parametrize('level', [4, 5, 6, 7])
def test_pyrtcm_reads_what_the_encoder_writes(data, level):
    items = decoded(path_of(data, 'week-rollover-STR17.rtcm3'))
    epochs, channels = (
        only(Epochs, items)[580:584],
        {x.sat: x.channel for x in only(GlonassEphemeris, items)},
    )
    encoder, station = (
        MsmEncoder(77, level, channels),
        Station(77, (-4467102.5, 2683039.5, -3666949.5), antenna_height_m=1.25),
    )
    stream = station_frame(station, 1.25) + b''.join(
        x for epoch in epochs for x in encoder.frames(epoch)
    )
    position, *messages = parsed(FrameScanner().feed(stream))
    assert (position.DF003, position.DF027, position.DF028) == (77, -3666949.5, 1.25)
    again = list(RtcmDecoder(epochs[0].time_s[0]).feed(stream))
    assert_same_signals(again, messages)
    before, after = signals(epochs), signals(again)
    # The encoder writes one code on L2.
    before = {k: x for k, x in before.items() if (system_of(k[1]), k[2]) != (System.GPS, PY_BAND)}
    assert (again[0], after.keys()) == (station, before.keys())
    after = np.array([after[key] for key in before])
    error = np.abs(after[:, :4] - np.array(list(before.values()))[:, :4])
    error[after[:, 5] == 1, 1] = 0
    assert not (error > ([1e-3, 1e-3, 1e-3, 0] if level > 5 else [0.01, 0.002, 1e-3, 0.5])).any()
