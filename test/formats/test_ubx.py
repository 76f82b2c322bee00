# SPDX-License-Identifier: Apache-2.0
"""UBX framing and payloads, against pyubx2."""

import io

import numpy as np
import pytest
from helpers import assert_same_fixes, csv_ecef, distance_m, rtklib_ex_rinex, solve
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import UBXReader

from benchmarks.data_sets import convbin, rtklib_fixes
from lqlc_ros import read
from lqlc_ros.formats.ubx.decoder import RAWX_HEAD, RAWX_SIGNAL, UbxDecoder
from lqlc_ros.formats.ubx.frames import RAWX, FrameScanner, frame
from lqlc_ros.formats.ubx.phases import PHASE_READY, usable_phases
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import System, sat_id, sat_name
from lqlc_ros.items import ReceiverFix
from lqlc_ros.navdata import Subframe

LETTERS = {0: 'G', 2: 'E', 3: 'C', 5: 'J', 6: 'R'}


def parsed(data, identity):
    reader = UBXReader(io.BytesIO(data), protfilter=2, quitonerror=0)
    return [message for _, message in reader if message.identity == identity]


def test_payloads_match_pyubx2(f9p_log):
    data = f9p_log.read_bytes()[:150_000]
    items = list(UbxDecoder().feed(data))
    epochs = [item for item in items if isinstance(item, Epochs)]
    assert len(epochs) > 10
    for epoch, rawx in zip(epochs, parsed(data, 'RXM-RAWX'), strict=True):
        assert epoch.header[0].item()[:3] == (rawx.week, rawx.rcvTow, rawx.leapS)
        ours = {
            (sat_name(int(seen['sat'])), band): tuple(
                seen[k][band] for k in ('range_m', 'doppler_hz', 'cn0_dbhz')
            )
            for seen in epoch.observations[0]
            for band in (0, 1)
            if np.isfinite(seen['range_m'][band])
        }
        theirs = {}
        for n in range(1, rawx.numMeas + 1):
            names = ('gnssId', 'svId', 'sigId', 'prValid', 'prMes', 'doMes', 'cno')
            gnss_id, sv_id, sig_id, valid, *values = (getattr(rawx, f'{k}_{n:02d}') for k in names)
            if gnss_id in LETTERS and sv_id != 255 and valid:
                theirs[f'{LETTERS[gnss_id]}{sv_id:02d}', int(sig_id > 1)] = tuple(values)
        assert ours == theirs
    subframes = [item for item in items if isinstance(item, Subframe)]
    for ours, sfrbx in zip(subframes, parsed(data, 'RXM-SFRBX'), strict=True):
        words = tuple(getattr(sfrbx, f'dwrd_{n + 1:02d}') for n in range(sfrbx.numWords))
        assert ours == (sfrbx.gnssId, sfrbx.svId, sfrbx.sigId, sfrbx.freqId, words)
    fixes = [item for item in items if isinstance(item, ReceiverFix)]
    for fix, pvt in zip(fixes, parsed(data, 'NAV-PVT'), strict=True):
        assert fix[:5] == pytest.approx(
            (pvt.iTOW / 1e3, pvt.lat, pvt.lon, pvt.height / 1e3, pvt.hAcc / 1e3), abs=1e-9
        )


def test_random_chunks_with_nmea_give_the_same_fixes(five_systems_log):
    data, decoder = five_systems_log.read_bytes(), UbxDecoder()
    assert b'$GN' in data
    cuts = np.sort(np.random.default_rng(0).integers(len(data), size=3000)).tolist()
    chunks = [b'', *(data[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True))]
    pieces = solve(item for chunk in chunks for item in decoder.feed(chunk))
    assert_same_fixes(pieces.fix.ecef_m, solve(read(five_systems_log)).fix.ecef_m)


@pytest.fixture(scope='module')
def frames(drive):
    return list(FrameScanner().feed(drive.log.read_bytes()))[:40]


@given(st.integers(0, 38), st.integers(0, 10**6), st.integers(1, 255), st.booleans())
def test_a_damaged_frame_costs_only_itself_and_no_waiting(frames, index, place, flip, in_length):
    wire = [bytearray(frame(*item)) for item in frames]
    wire[index][4 + place % 2 if in_length else place % len(wire[index])] ^= flip
    assert list(FrameScanner().feed(b''.join(wire))) == frames[:index] + frames[index + 1 :]


@given(
    st.binary(max_size=60),
    st.sampled_from([b'', b'\xb5', b'\xb5\x62\x02\x15', b'\xd3\x00\x13']),
    st.integers(1, 99),
)
def test_garbage_between_frames_loses_nothing(frames, garbage, start, size):
    wire, scanner = (start + garbage).join(frame(*item) for item in frames), FrameScanner()
    found = [x for at in range(0, len(wire), size) for x in scanner.feed(wire[at : at + size])]
    assert found + list(scanner.feed(b'', last=True)) == frames


def test_unknown_glonass_slots_are_dropped_and_counted():
    signals = np.zeros(4, RAWX_SIGNAL)
    signals['gnss_id'], signals['sv_id'] = [6, 6, 6, 1], [255, 7, 255, 131]
    signals['pr_mes'], signals['trk_stat'] = 2e7, 1
    decoder = UbxDecoder()
    (epoch,) = decoder.feed(frame(RAWX, RAWX_HEAD.pack(1.0, 2300, 0, 4, 0, 1) + signals.tobytes()))
    assert list(map(sat_name, epoch.observations['sat'][0].tolist())) == ['R07']
    assert (decoder.counts['unknown_slot'], decoder.counts['unsupported_signal']) == (2, 1)
    assert epoch.header['leap_s'] == 18  # from the table, as the receiver does not know yet


def test_phases_are_those_of_rtklib_ex(data, tmp_path):
    """It too keeps an F9P's weaker phases, and turns those of BeiDou's GEOs by half a cycle."""
    log = next((data / 'ubx-hk-f9p-2024').glob('*.ubx'))
    payloads = [x for kind, x in FrameScanner().feed(log.read_bytes()) if kind == RAWX][:30]
    signals = [np.frombuffer(x, RAWX_SIGNAL, offset=RAWX_HEAD.size).copy() for x in payloads]
    # No log has a GEO, so some other BeiDou satellites are renamed.
    numbers = np.unique(signals[0]['sv_id'][signals[0]['gnss_id'] == 3]).tolist()
    renamed = dict(zip(numbers, (1, 5, 59, 60), strict=False))
    for own in signals:
        beidou = own['gnss_id'] == 3
        own['sv_id'][beidou] = [renamed.get(x, x) for x in own['sv_id'][beidou].tolist()]
    edited = (x[: RAWX_HEAD.size] + own.tobytes() for x, own in zip(payloads, signals, strict=True))
    (tmp_path / 'log.ubx').write_bytes(b''.join(frame(RAWX, x) for x in edited))

    def phases(path):
        epochs = Epochs.join([x for x in read(path) if isinstance(x, Epochs)])
        seen = epochs.observations
        place = np.nonzero(np.isfinite(seen['phase_cycles']))
        keys = zip(place[0], seen['sat'][place[:2]].tolist(), place[2], strict=True)
        return dict(zip(keys, seen['phase_cycles'][place], strict=True))

    ours, theirs = (
        phases(tmp_path / 'log.ubx'),
        phases(rtklib_ex_rinex(tmp_path / 'log.ubx', tmp_path)),
    )
    assert len(ours) / len(payloads) > 20  # of 26; six have a `cpStdev` of 5 or less
    common = ours.keys() & theirs.keys()
    assert len(common) > 0.9 * max(len(ours), len(theirs))
    assert {sat_name(sat) for _, sat, _ in common} >= {'C01', 'C05'}
    assert max(abs(ours[key] - theirs[key]) for key in common) < 1e-3


def test_the_later_geos_are_turned_too():
    sats = np.array([sat_id(System.BEIDOU, prn) for prn in (5, 6, 58, 59, 63)])
    cycles, _ = usable_phases(sats, np.ones(5), np.zeros(5), np.full(5, PHASE_READY))
    assert cycles.tolist() == [1.5, 1, 1, 1.5, 1.5]


def test_replay_keeps_every_byte_and_ends_chunks_at_epochs(f9p_log):
    chunks = list(timed_chunks(f9p_log))
    assert b''.join(chunk.data for chunk in chunks) == f9p_log.read_bytes()
    timed = [chunk for chunk in chunks if chunk.tow_s is not None]
    assert len(timed) == 154
    assert all(chunk.data.endswith(frame(*chunk.frames[-1])) for chunk in timed)


def test_rtklib_reads_the_simulated_log_and_finds_its_truth(rtklib, lqlc, tmp_path):
    log = tmp_path / 'open.ubx'
    assert lqlc('simulate', '--open-sky', '--duration', 60, '-o', log).status == 0
    observations, navigation = convbin(log, tmp_path)
    assert '\nC' in navigation.read_text()
    _, theirs_m = rtklib_fixes(observations, [navigation])
    errors_m = theirs_m - csv_ecef((tmp_path / 'open.truth.csv').read_text())
    assert distance_m(errors_m.mean(axis=0), 0) < 0.7
