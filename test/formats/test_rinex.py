# SPDX-License-Identifier: Apache-2.0
"""RINEX, against georinex and RTKLIB, and as people really save it."""

import gzip
import re
import warnings
from functools import cache

import numpy as np
import pytest
from helpers import assert_same_fixes, csv_ecef, distance_m, need

from benchmarks.data_sets import SETS, convbin
from lqlc_ros import LqlcError, read
from lqlc_ros.files.streams import read_lines
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, Klobuchar
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import System, sat_name, system_of
from lqlc_ros.gnss.time import GPS_EPOCH_UNIX_S

OBSERVATION_FILES = [
    'berlin-potsdamer-2016-drive/Berlin_Potsdamer_Platz.obs',
    'hk-klt-2021-drive-f9p/20210610.klt1.ublox.f9p.obs',
    'hk-klt-2021-drive-f9p/hksc1610.obs',
    'hk-tst-2020-static-f9p/2020_06_03_TST_03.obs',
    'hk-tst-2021-drive/20210517.light-urban.tste.ublox.f9p.obs',
    'hk-tst-2021-drive/20210517.light-urban.tste.ublox.m8t.GC.obs',
    'hk-tst-2021-drive-more/20210517.light-urban.tste.google.pixel4.obs',
    'hk-tst-2021-drive-more/20210517.light-urban.tste.samsung.note8.obs',
    'hk-tst-2021-drive-more/20210517.light-urban.tste.ublox.f9p.splitter.obs',
    'hk-tst-2021-drive-more/20210517.light-urban.tste.ublox.m8t.GR.obs',
    'jp-kamakura-2021-drive-mosaic/3034265G.21O',
    'jp-kamakura-2021-drive-mosaic/SEPT265G.21O',
    'open-sky-static-mosaic/rover.obs',
    'open-sky-static-mosaic-base/base.obs',
    'rinex-samples/07590920.05o',
    'rinex-samples/ACOR00ESP_R_20213550000_01D_30S_MO.rnx',
    'rinex-samples/AJAC3550.21O',
    'rinex-samples/DUTH0630.22O',
    'rinex-samples/KMS300DNK_R_20221591000_01H_30S_MO.rnx',
    'rinex-samples/delf0010.21o',
    'tokyo-tsukishima-2020-drive/base_GQ_L1.obs',
    'tokyo-tsukishima-2020-drive/rover_rebuilt.obs',
]
NAVIGATION_FILES = [
    'berlin-potsdamer-2016-drive/brdc1580.16g',
    'berlin-potsdamer-2016-drive/brdc1580.16n',
    'hk-klt-2021-drive-f9p/hksc1610.nav',
    'hk-tst-2021-drive/hksc137c.nav',
    'jp-kamakura-2021-drive-mosaic/SEPT2650.21P',
    'open-sky-static-mosaic/base.nav',
    'rinex-samples/07590920.05n',
    'rinex-samples/AMEL00NLD_R_20210010000_01D_MN.rnx',
    'rinex-samples/ESBC00DNK_R_20201770000_01D_MN.rnx.gz',
    'rinex-samples/KMS300DNK_R_20221591000_01H_MN.rnx',
    'rinex-samples/amel0010.21g',
    'rinex-samples/cbw10010.21n',
    'tokyo-tsukishima-2020-drive/base.nav',
    *(f'hk-tst-2020-static-f9p/hksc155{hour}.20{kind}' for hour in 'cd' for kind in 'bgln'),
    *(f'ubx-hk-f9p-2024/hksc269h.24{kind}' for kind in 'fgln'),
    *(f'ubx-hk-f9p-2025/hksc300c.25{kind}' for kind in 'fgln'),
]


@cache
def supported(rtk):
    return {rtk.satid2no(f'{letter}{prn:02d}') for letter in 'GCERJ' for prn in range(1, 64)}


def plain_copy(path, folder):
    (copy := folder / path.name.removesuffix('.gz')).write_text(''.join(read_lines(path)))
    return str(copy)


def test_every_observation_file_matches_rtklib(data, tmp_path):
    rtk = need('pyrtklib5')
    for path in map(data.joinpath, OBSERVATION_FILES):
        theirs, ours = rtk.obs_t(), Epochs.join(list(read(path)))
        assert rtk.readrnx(plain_copy(path, tmp_path), 1, '', theirs, rtk.nav_t(), rtk.sta_t())
        table = {
            (round(time_s, 3), rtk.satid2no(sat_name(sat))): values
            for time_s, row in zip(ours.time_s.tolist(), ours.observations, strict=True)
            for sat, values in zip(row['sat'].tolist(), row, strict=True)
            if sat
        }
        matched = 0
        for index in range(0, theirs.n, 7):
            seen = theirs.data[index]
            key = round(seen.time.time - GPS_EPOCH_UNIX_S + seen.time.sec, 3), seen.sat
            if seen.sat in supported(rtk) and seen.P[0]:
                own = table[key]
                # Where a receiver has several codes on a band, the readers may pick differently.
                same = own['range_m'][0] == pytest.approx(seen.P[0], abs=1e-6)
                assert same or not abs(own['range_m'][0] - seen.P[0]) > 10, (path, key)
                if same and seen.D[0]:
                    assert own['doppler_hz'][0] == pytest.approx(seen.D[0], abs=2e-3)
                matched += same
        assert matched > theirs.n / 7 * 0.5, path


@pytest.mark.parametrize(
    ('name', 'codes'),
    [
        ('AJAC3550.21O', ('C1', 'L1', 'S1', 'P2')),
        ('DUTH0630.22O', ('C1C', 'L1C', 'S1C', 'C2W')),
    ],
)
def test_observations_match_georinex(data, name, codes):
    with warnings.catch_warnings():
        warnings.simplefilter('ignore')
        theirs = need('georinex').load(data / 'rinex-samples' / name, use='G')
    (ours,) = read(data / 'rinex-samples' / name)
    assert len(ours) == theirs.time.size
    for row, seen in enumerate(ours.observations):
        for own in seen[(seen['sat'] > 0) & (system_of(seen['sat']) == System.GPS)]:
            other = theirs.isel(time=row).sel(sv=sat_name(int(own['sat'])))
            values = own['range_m'][0], own['phase_cycles'][0], own['cn0_dbhz'][0]
            assert values == pytest.approx([float(other[code]) for code in codes[:3]], abs=1e-6)
            assert not abs(own['range_m'][1] - float(other[codes[3]])) > 5


def test_every_navigation_file_matches_rtklib(data, tmp_path):
    rtk = need('pyrtklib5')
    for path in map(data.joinpath, NAVIGATION_FILES):
        nav = rtk.nav_t()
        copy = plain_copy(path, tmp_path)
        if '4.00' in next(read_lines(path)):
            copy = as_version_3(path, tmp_path)
        assert rtk.readrnx(copy, 1, '', rtk.obs_t(), nav, rtk.sta_t())
        theirs = {
            (x.sat, x.toe.time, round(x.M0, 9), round(x.f0, 14))
            for x in map(nav.eph.__getitem__, range(nav.n))
        }
        theirs |= {
            (x.sat, x.toe.time, round(x.pos[0], 2), round(x.taun, 14))
            for x in map(nav.geph.__getitem__, range(nav.ng))
        }
        ours = set()
        for x in read(path):
            if not isinstance(x, Klobuchar) and (number := rtk.satid2no(sat_name(x.sat))):
                place, clock = (
                    (round(x.x_m, 2), x.tau_s)
                    if isinstance(x, GlonassEphemeris)
                    else (round(x.m0_rad, 9), x.af0_s)
                )
                ours.add((number, x.toe_time_s + GPS_EPOCH_UNIX_S, place, round(clock, 14)))
        assert ours <= theirs, path
        assert {x[:2] for x in ours} == {x[:2] for x in theirs if x[0] in supported(rtk)}, path


def as_version_3(path, folder):
    """Strip version 4's framing, which this RTKLIB does not read."""
    header, *records = re.split(r'^> ', path.read_text(), flags=re.MULTILINE)
    kept = (
        x.partition('\n')[2] for x in records if re.match(r'EPH ... (LNAV|[IF]NAV|FDMA|D[12])', x)
    )
    (folder / 'three.rnx').write_text(header.replace('4.00', '3.04', 1) + ''.join(kept))
    return str(folder / 'three.rnx')


@pytest.mark.parametrize(
    ('observations', 'navigation'),
    [
        ('07590920.05o', '07590920.05n'),
        ('KMS300DNK_R_20221591000_01H_30S_MO.rnx', 'KMS300DNK_R_20221591000_01H_MN.rnx'),
        ('KMS300DNK_R_20221591000_01H_30S_MO.crx', 'KMS300DNK_R_20221591000_01H_MN.rnx'),
    ],
)
def test_stations_land_on_their_surveyed_position(data, lqlc, observations, navigation):
    path = data / 'rinex-samples' / observations
    line = next(line for line in read_lines(path) if 'APPROX POSITION' in line)
    fixes_m = csv_ecef(lqlc('solve', path, '--nav', path.parent / navigation).out)
    assert np.nanmedian(distance_m(fixes_m, np.array(line.split()[:3], float))) < 2.5


@pytest.mark.parametrize('name', ['walk_20251027_0204.ubx', 'walk_20251027_0222.ubx'])
def test_convbins_rinex_gives_the_logs_fixes(data, rtklib, lqlc, tmp_path, name):
    log = data / 'ubx-hk-f9p-2025' / name
    observations, _ = convbin(log, tmp_path)
    results = (csv_ecef(lqlc('solve', path, '--nav', log).out) for path in (log, observations))
    assert_same_fixes(*results, 0.01)


def header_line(text, label):
    return f'{text:<60}{label}\n'


def with_events(text):
    event = f'>{"4  1":>34}\n' + header_line('> antenna moved', 'COMMENT')
    return text.replace('\n> 2021  6 10  3 35 58', f'\n{event}> 2021  6 10  3 35 58')


def with_comment(text):
    return text.replace('\n', '\n' + header_line('Gerät für Straße', 'COMMENT'), 1)


VARIANTS = {
    'crlf': lambda text: text.replace('\n', '\r\n').encode(),
    'cr': lambda text: text.replace('\n', '\r').encode(),
    'bom': lambda text: text.encode('utf-8-sig'),
    'utf-16': lambda text: text.encode('utf-16'),
    'trimmed': lambda text: re.sub(r' +\n', '\n', text).rstrip().encode(),
    'latin-1': lambda text: with_comment(text).encode('latin-1'),
    'utf-8': lambda text: with_comment(text).encode(),
    'events': lambda text: with_events(text).encode(),
    'b1i': lambda text: text.replace('C2I L2I D2I S2I', 'C1I L1I D1I S1I').encode(),
    'zeros': lambda text: re.sub(r'(?m)^([GRECJ]) (\d )', r'\g<1>0\2', text).encode(),
    'spaces': lambda text: re.sub(r'(?m)^([GRECJ])0(\d )', r'\1 \2', text).encode(),
    'gzip': lambda text: gzip.compress(text.encode()),
    'blank end': lambda text: text.encode() + b'\n\n\x1a',
}


@pytest.fixture(scope='module')
def texts(data):
    files = SETS['KLT F9P']
    ten_epochs = '\n>'.join(files.observations.read_text().split('\n>')[:11]) + '\n'
    return ten_epochs, files.navigation[0].read_text()


@pytest.mark.parametrize('variant', VARIANTS)
def test_ordinary_variants_read_the_same(texts, lqlc, tmp_path, variant):
    results = []
    for change in (str.encode, VARIANTS[variant]):
        paths = [tmp_path / 'any name.txt', tmp_path / 'no_ending']
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(change(text))
        results.append(lqlc('solve', *paths))
    assert results[0] == results[1]
    note = f'lqlc: note: {paths[0]}: observations not used: SBAS satellites (16)\n'
    assert results[0].err == f'{note}10 epochs, 10 fixes\n'


def test_a_damaged_epoch_costs_only_itself(texts, tmp_path, caplog):
    lines = texts[0].splitlines(keepends=True)
    del lines[next(n for n, line in enumerate(lines) if ' 3 35 57' in line) + 2]
    (tmp_path / 'obs').write_text(''.join(lines))
    assert sum(map(len, read(tmp_path / 'obs'))) == 9
    assert 'skipped an epoch' in caplog.text


@pytest.mark.parametrize(
    ('name', 'packing'),
    [
        ('delf0010.21o', bytes),
        ('KMS300DNK_R_20221591000_01H_30S_MO.crx', bytes),
        ('KMS300DNK_R_20221591000_01H_30S_MO.rnx', gzip.compress),
    ],
)
def test_a_cut_file_gives_what_came_before(data, tmp_path, caplog, name, packing):
    if name.endswith('.crx'):
        need('hatanaka')
    whole = Epochs.join(list(read(data / 'rinex-samples' / name)))
    content = packing((data / 'rinex-samples' / name).read_bytes())
    (tmp_path / 'cut').write_bytes(content[: len(content) * 2 // 3])
    part = Epochs.join(list(read(tmp_path / 'cut')))
    assert len(whole) // 2 <= len(part) < len(whole)
    width = part.observations.shape[1]
    np.testing.assert_array_equal(
        part.observations['range_m'], whole.observations['range_m'][: len(part), :width]
    )
    assert 'cut' in caplog.text.replace(str(tmp_path / 'cut'), '')


def test_header_faults_are_named(texts, tmp_path):
    for text, cause in (
        (texts[0].replace('END OF HEADER', ''), 'END OF HEADER'),
        (texts[0].replace('3.03', '5.00', 1), 'RINEX 5'),
        (texts[0].replace('SYS / # / OBS TYPES', 'COMMENT'), 'no observation types'),
    ):
        (tmp_path / 'obs').write_text(text)
        with pytest.raises(LqlcError, match=cause):
            list(read(tmp_path / 'obs'))


def test_version_2_12_names_the_civil_codes_by_letters(lqlc, data, five_systems_log):
    folder = data / 'field-cases' / 'rinex212'
    result = lqlc('solve', folder / 'v212.obs', '--nav', folder / 'v304.nav')
    assert ('36 epochs, 36 fixes' in result.err, 'v212.obs' in result.err) == (True, False)
    ours, log = (
        Epochs.join([x for x in read(path) if isinstance(x, Epochs)]).observations[0]
        for path in (folder / 'v212.obs', five_systems_log)
    )
    for seen in ours[ours['sat'] > 0]:
        (same,) = log[log['sat'] == seen['sat']]
        assert seen['range_m'] == pytest.approx(same['range_m'], abs=1e-3, nan_ok=True)


def test_unused_observation_types_are_counted_and_named(lqlc, texts, tmp_path):
    (tmp_path / 'obs').write_text(texts[0].replace('C7Q L7Q D7Q S7Q', 'C9Z L9Z D9Z S9Z'))
    (tmp_path / 'nav').write_text(texts[1])
    count = sum(x[0] == 'E' and x[77:78] == '.' for x in texts[0].splitlines())
    assert count > 10
    assert f'Galileo C9Z L9Z D9Z S9Z ({count})' in lqlc('solve', *tmp_path.iterdir()).err


@pytest.mark.parametrize(('version', 'band'), [('3.02', 0), ('3.04', 4)])
def test_beidous_band_1_is_b1i_or_b1c_by_the_version(texts, tmp_path, version, band):
    text = texts[0].replace('3.03', version, 1).replace('C2I L2I D2I S2I', 'C1X L1X D1X S1X')
    (tmp_path / 'obs').write_text(text)
    seen = Epochs.join(list(read(tmp_path / 'obs'))).observations
    counts = np.isfinite(seen['range_m'][system_of(seen['sat']) == System.BEIDOU]).sum(axis=0)
    assert (counts[band], counts[4 - band]) == (40, 0)


def test_unused_navigation_records_are_counted_and_named(lqlc, data):
    stem = data / 'rinex-samples' / 'KMS300DNK_R_20221591000_01H'
    notes = lqlc('solve', f'{stem}_30S_MO.rnx', f'{stem}_MN.rnx').err
    assert 'SBAS SBAS EPH (158)' in notes
    assert 'Galileo IFNV ION (1)' in notes


@pytest.mark.parametrize(
    'text', ['0.1118D-07 0.7451D-08-0.5960D-07 -60.', '.1118-07 +.7451e-008 -5.96Q-8 -6E1']
)
def test_the_ionosphere_is_read_however_fortran_wrote_it(data, tmp_path, text):
    original = (data / 'rinex-samples' / '07590920.05n').read_text()
    (tmp_path / 'nav').write_text(re.sub('.{60}(?=ION ALPHA)', text.ljust(60), original))
    (model,) = (x for x in read(tmp_path / 'nav') if isinstance(x, Klobuchar))
    assert model.alpha == (1.118e-8, 7.451e-9, -5.96e-8, -60.0)
