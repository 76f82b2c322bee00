# SPDX-License-Identifier: Apache-2.0
"""Every signal of the table, on receivers that are not the L1/L2 F9P."""

import warnings

import numpy as np
import pytest
from helpers import assert_same_fixes, csv_rows, distance_m, need, rtklib_ex_rinex, solve
from pyubx2 import SIGID, UBXReader

from benchmarks import stress
from benchmarks.data_sets import ROOT, SETS, load
from lqlc_ros import Settings, read
from lqlc_ros.engine import navigation_in
from lqlc_ros.estimation.results import Use
from lqlc_ros.files.parameter_files import read_parameter_file
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import System, prn_of, sat_id, sat_name, system_of
from lqlc_ros.gnss.signals import (
    B1C_BAND,
    B3I_BAND,
    BANDS,
    FIRST_BAND,
    L5_BAND,
    SIGNALS,
    carriers_hz,
    signals_of,
)
from lqlc_ros.gnss.time import GPS_EPOCH_UNIX_S
from lqlc_ros.navdata import Subframe

TRIPLE_BAND = 'ubx-walk-4hz-rtk/gnss_1730.ubx'


def epochs_of(items):
    return Epochs.join([item for item in items if isinstance(item, Epochs)])


def with_bands(epochs, *bands):
    observations = epochs.observations.copy()
    observations['range_m'][..., [n for n in range(BANDS) if n not in bands]] = np.nan
    return Epochs(epochs.header, observations)


def median_satellites(text):
    return np.median([int(row['n_used']) for row in csv_rows(text)])


def test_the_table_has_each_signal_at_its_band():
    assert all(signals_of(signal.system)[signal.band] is signal for signal in SIGNALS)


def test_a_triple_band_receiver_has_beidou_and_is_told_what_is_unused(lqlc, data):
    result = lqlc('solve', data / TRIPLE_BAND)
    assert median_satellites(result.out) >= 15
    assert 'not used: SBAS L1 (1579), Galileo E6 (2932)' in result.err


def test_qzss_l1cb_gives_what_l1ca_gives(lqlc, data, five_systems_log):
    log = data / 'field-cases' / 'subframes' / 'qzss_l1cb.ubx'
    result = lqlc('solve', log, '--nav', log)
    assert median_satellites(result.out) == 30
    assert result.out == lqlc('solve', five_systems_log, '--nav', five_systems_log).out


def test_qzss_l1cb_in_rinex(tmp_path, data):
    text = SETS['Open sky'].observations.read_text()
    (tmp_path / 'obs').write_text(
        text.replace('J   13 X1  C1C L1C D1C S1C', 'J   13 X1  C1E L1E D1E S1E')
    )
    assert 'C1E' in (tmp_path / 'obs').read_text()
    theirs = epochs_of(read(tmp_path / 'obs')).observations
    renamed = theirs['code'] == ord('E')
    assert renamed.sum() > 300
    theirs['code'][renamed] = ord('C')
    assert theirs.tobytes() == load('Open sky')[0].observations.tobytes()


def test_ubx_signals_agree_with_rtklib_ex(data, tmp_path):
    """Its converter names each signal by a RINEX code, which our two readers must place alike."""
    log = TRIPLE_BAND
    ours = epochs_of(read(data / log))
    theirs = epochs_of(read(rtklib_ex_rinex(data / log, tmp_path)))
    assert np.abs(ours.time_s - theirs.time_s).max() < 1e-6
    compared = np.zeros(BANDS, int)
    for own, other in zip(ours.observations, theirs.observations, strict=True):
        for seen in other[other['sat'] > 0]:
            (same,) = own[own['sat'] == seen['sat']]
            for name in ('range_m', 'doppler_hz', 'cn0_dbhz'):
                known = np.isfinite(seen[name] + seen['range_m'])
                assert same[name][known] == pytest.approx(seen[name][known], abs=1e-3)
            compared += np.isfinite(seen['range_m'])
    assert compared[L5_BAND] > 8000
    known = ours.observations[prn_of(ours.observations['sat']) <= 46]  # its last BeiDou satellite
    assert np.array_equal(compared[:3], np.isfinite(known['range_m']).sum(axis=0)[:3])


def test_every_carrier_is_rtklib_exs():
    rtk = need('pyrtklib5')
    systems = rtk.SYS_GPS, rtk.SYS_CMP, rtk.SYS_GAL, rtk.SYS_GLO, rtk.SYS_QZS
    for x in SIGNALS:
        code = rtk.obs2code(x.rinex_codes.split()[0])
        assert rtk.code2freq(systems[x.system], code, 3) == x.carrier_hz + 3 * x.channel_hz


def test_b1c_and_b3i_agree_with_pyubx2_and_georinex(data):
    """pyrtklib5 is built for three bands, which leaves these two out."""
    seen = epochs_of(read(data / TRIPLE_BAND)).observations[0]
    with (data / TRIPLE_BAND).open('rb') as file:
        rawx = next(x for _, x in UBXReader(file, protfilter=2) if x.identity == 'RXM-RAWX')
    for band, name in ((B1C_BAND, 'B1_Cp'), (B3I_BAND, 'B3I_D1')):
        rows = (
            [getattr(rawx, f'{key}_{n + 1:02d}') for key in ('gnssId', 'sigId', 'svId', 'prMes')]
            for n in range(rawx.numMeas)
        )
        theirs = {f'C{x[2]}': x[3] for x in rows if SIGID[x[0], x[1]].replace(' ', '_') == name}
        own = seen[np.isfinite(seen['range_m'][:, band])]
        assert {sat_name(int(x['sat'])): x['range_m'][band] for x in own} == theirs != {}

    path = data / 'rinex-samples' / 'ACOR00ESP_R_20213550000_01D_30S_MO.rnx'
    with warnings.catch_warnings():
        warnings.simplefilter('ignore')
        theirs = need('georinex').load(path, use='C').C6I.isel(time=0).dropna('sv')
    seen = epochs_of(read(path)).observations[0]
    own = {sat_name(int(x['sat'])): x['range_m'][B3I_BAND] for x in seen}
    assert len(theirs) > 3
    assert [own[name] for name in theirs.sv.values] == pytest.approx(theirs.values, abs=1e-6)


@pytest.mark.parametrize(
    ('path', 'new_signals'),
    [
        ('open-sky-static-mosaic/rover.obs', {'L5', 'E5a'}),
        (
            'rinex-samples/KMS300DNK_R_20221591000_01H_30S_MO.rnx',
            {'L5', 'E5a', 'B2a'},
        ),
        ('rinex-samples/AJAC3550.21O', {'L5', 'E5a'}),
    ],
)
def test_rinex_signals_and_their_carriers_agree_with_rtklib_ex(data, path, new_signals):
    rtk = need('pyrtklib5')
    theirs, ours = rtk.obs_t(), epochs_of(read(data / path))
    assert rtk.readrnx(str(data / path), 1, '', theirs, rtk.nav_t(), rtk.sta_t())
    table = {
        (round(time_s), rtk.satid2no(sat_name(int(seen['sat'])))): seen
        for time_s, row in zip(ours.time_s.tolist(), ours.observations, strict=True)
        for seen in row[(row['sat'] > 0) & (system_of(row['sat']) != System.GLONASS)]
    }
    agreed = set()
    for index in range(0, theirs.n, 3):
        other = theirs.data[index]
        own = table.get((round(other.time.time - GPS_EPOCH_UNIX_S + other.time.sec), other.sat))
        for n in range(rtk.NFREQ + rtk.NEXOBS) if own is not None else ():
            carrier_hz = rtk.sat2freq(other.sat, other.code[n], rtk.nav_t())
            for signal in signals_of(system_of(own['sat'])):
                if signal.name in new_signals and other.P[n] and carrier_hz == signal.carrier_hz:
                    assert own['range_m'][signal.band] == pytest.approx(other.P[n], abs=1e-6)
                    agreed.add(signal.name)
    assert agreed == new_signals


def test_each_carrier_fits_the_doppler_and_each_delay_the_ranges(data):
    items = list(read(data / TRIPLE_BAND))
    epochs = epochs_of(items)
    seen = epochs.observations[system_of(epochs.observations['sat']) == System.BEIDOU]
    rates = seen['doppler_hz'] / carriers_hz(sat_id(System.BEIDOU, 21)) * 3e8
    assert (
        np.nanmedian(np.abs(rates[:, [L5_BAND, B3I_BAND]] - rates[:, [B1C_BAND]])) < 0.2
    )  # of 300 m/s
    # The delays span 13 m here, so a wrong one would show as a residual.
    for band in (L5_BAND, B3I_BAND, B1C_BAND):
        signals = solve([with_bands(epochs, FIRST_BAND, band)[:400]], items).signals
        own = (system_of(signals.sat) == System.BEIDOU) & (signals.use == Use.USED)
        sats = np.unique(signals.sat[own])
        assert len(sats) >= 6
        assert max(abs(np.median(signals.residual_m[own & (signals.sat == x)])) for x in sats) < 1.5


@pytest.mark.parametrize('sig_id', [6, 8])
def test_b1c_or_b2a_alone_gives_the_orbits(data, sig_id):
    def is_kept(item):
        return not isinstance(item, Subframe) or item.gnss_id != 3 or item.sig_id == sig_id

    items = list(read(data / TRIPLE_BAND))
    epochs = [with_bands(epochs_of(items), FIRST_BAND, B1C_BAND)[::20]]
    legacy = [x for x in navigation_in(items) if getattr(x, 'message', None) == 0]
    modern, theirs = solve(epochs, filter(is_kept, items)).fix, solve(epochs, legacy).fix
    assert (modern.systems >> System.BEIDOU & 1).all()
    assert (modern.n_used >= theirs.n_used).all()
    assert np.median(distance_m(modern.ecef_m, theirs.ecef_m)) < 1.5


def test_l1_and_l5_filter_at_least_as_well_as_l1_alone(data):
    epochs = load('Open sky')[0]
    alone, both = (
        stress.run('Open sky', with_bands(epochs, *bands))[1].rmse_m
        for bands in ([FIRST_BAND], [FIRST_BAND, L5_BAND])
    )
    assert both < 0.9 * alone


@pytest.mark.parametrize('lost', ['one', 'every other', 'a constellation', 'all'])
def test_a_satellite_with_no_first_band_is_not_lost(data, lost):
    epochs, records, reference = load('Open sky')
    epochs = with_bands(epochs[:30], *range(BANDS))
    whole = solve([epochs], records).fix
    sat = epochs.observations['sat']
    hit = {
        'one': sat == sat_id(System.GPS, 5),
        'every other': sat % 2 == 1,
        'a constellation': system_of(sat) == System.GALILEO,
        'all': sat > 0,
    }[lost]
    has_another = np.isfinite(epochs.observations['range_m'][..., 1:]).any(axis=-1)
    epochs.observations['range_m'][hit & has_another, 0] = np.nan
    result = solve([epochs], records, filtered=True)
    assert np.array_equal(result.fix.n_used, whole.n_used)
    assert np.array_equal(result.filtered.n_used, whole.n_used)
    true_m = reference.at(epochs.time_s)[0]
    limit_m = 5.0 if lost == 'all' else 1.25 * distance_m(whole.ecef_m, true_m).mean()
    assert distance_m(result.fix.ecef_m, true_m).mean() < limit_m


def test_a_receivers_bias_on_the_second_band_does_not_move_the_fix(f9p_log):
    items = list(read(f9p_log))
    epochs = epochs_of(items)
    before = solve([epochs], items)
    assert (before.signals.band[before.signals.use == Use.USED] > 0).sum() > 50
    epochs.observations['range_m'][..., 1] += 2350.0
    assert_same_fixes(solve([epochs], items).fix.ecef_m, before.fix.ecef_m, 0.05)


def test_the_papers_setting_takes_the_l1_band_alone(f9p_log):
    paper = Settings().updated(read_parameter_file(ROOT / 'config' / 'paper.yaml'))
    items = list(read(f9p_log))
    whole, first = (
        solve([epochs], items, **vars(paper)).fix.ecef_m
        for epochs in (epochs_of(items), with_bands(epochs_of(items), FIRST_BAND))
    )
    assert_same_fixes(whole, first)
