# SPDX-License-Identifier: Apache-2.0
"""RTKLIB-EX, through pyrtklib5, as the peer for RTK."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.data_sets import ROOT
from benchmarks.pairs import ALL_PAIRS, Drive, Errors, scored
from lqlc_ros import Mode
from lqlc_ros.formats.rtcm.encoder import frame
from lqlc_ros.formats.rtcm.frames import FrameScanner, message_number
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.frames import axes_at
from lqlc_ros.gnss.station import Station
from lqlc_ros.gnss.time import WEEK_S

# The values of its f9p_ppk.conf that matter, with QZSS added, forward, and no later base epoch.
F9P = {
    'pos1': {'posmode': 'kinematic', 'frequency': 'l1+l2', 'soltype': 'forward', 'elmask': 15,
             'dynamics': 'on', 'ionoopt': 'brdc', 'tropopt': 'saas', 'navsys': 61},
    'pos2': {'armode': 'fix-and-hold', 'gloarmode': 'fix-and-hold', 'bdsarmode': 'on',
             'arfilter': 'on', 'arthres1': 0.1, 'arlockcnt': 5, 'arelmask': 25, 'arminfix': 20,
             'elmaskhold': 15, 'maxage': 30, 'rejionno': 2, 'rejcode': 10},
    'stats': {'eratio1': 300, 'eratio2': 300, 'errphase': 0.005, 'errphaseel': 0.005,
              'prnaccelh': 3, 'prnaccelv': 1},
    'out': {'solformat': 'xyz', 'timeform': 'tow', 'timendec': 6},
    'misc': {'timeinterp': 'off'},
}  # fmt: skip
_MASK = ','.join(['35'] * 9)
# Every combination of these is tried too: a mask, GLONASS's integers, and when to start fixing.
VARIANTS = [
    {**mask, 'pos2-gloarmode': glonass, **start}
    for mask in ({}, {'pos1-snrmask_r': 'on', 'pos1-snrmask_L1': _MASK, 'pos1-snrmask_L2': _MASK})
    for glonass in ('off', 'on')
    for start in ({}, {'pos2-arthres1': 2, 'pos2-arlockcnt': 0, 'pos2-arelmask': 15})
]
# For far bases and few signals: a survey receiver's noise, and a fix as soon as it can.
_SURVEY = {'pos1-dynamics': 'off', 'stats-errphase': 0.003, 'stats-errphaseel': 0.003,
           'stats-eratio1': 100, 'stats-eratio2': 100, 'pos2-gloarmode': 'off',
           'pos2-arthres1': 2, 'pos2-arlockcnt': 0, 'pos2-arelmask': 15}  # fmt: skip
_SYSTEM_BITS = {'gps': 1, 'glonass': 4, 'galileo': 8, 'qzss': 16, 'beidou': 32}
_MODES = {1: Mode.FIXED, 2: Mode.FLOAT, 4: Mode.DIFFERENTIAL, 5: Mode.SINGLE}


def _as_rinex(path: Path, stem: Path, kind: str, time_s: float) -> list[Path]:
    """Convert with `convbin`, which cannot take BeiDou's negative time tags."""
    data = gzip.decompress(path.read_bytes()) if path.suffix == '.gz' else path.read_bytes()
    if kind == 'rtcm3':
        data = b''.join(
            frame(x)
            for x in FrameScanner().feed(data)
            if not 1121 <= message_number(x) <= 1127
            or int.from_bytes(x[3:7], 'big') >> 2 < WEEK_S * 1000
        )
    log, *outputs = (stem.with_suffix(x) for x in ('.log', '.obs', '.nav'))
    log.write_bytes(data)
    start = str(np.datetime64('1980-01-06') + np.timedelta64(int(time_s), 's')).replace('-', '/')
    options = ['-r', kind, '-tr', *start.split('T'), '-od', '-os', '-oi']
    subprocess.run(
        ['convbin', *options, '-o', outputs[0], '-n', outputs[1], log],
        check=True,
        capture_output=True,
    )
    return [x for x in outputs if x.exists()]


def _unpacked(path: Path, folder: Path) -> Path:
    if path.suffix != '.gz':
        return path
    (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    return folder / path.stem


def hard_variants(name: str) -> list[dict]:
    """Give nine settings, each with no more constellations and bands than ours for a pair."""
    pair = ALL_PAIRS[name]
    systems = sum(_SYSTEM_BITS[x] for x in pair.constellations)
    own = {'pos1-navsys': systems} | ({'pos1-frequency': 'l1'} if pair.bands == 1 else {})
    others = [
        own | _SURVEY | {'pos1-ionoopt': ionosphere, 'pos2-armode': mode, 'pos1-navsys': bits}
        for ionosphere in ('brdc', 'est-stec')
        for mode in ('continuous', 'fix-and-hold')
        for bits in (systems, systems & _SYSTEM_BITS['gps'] + _SYSTEM_BITS['galileo'])
    ]
    return [own, *others]


def rinex_files(name: str, drive: Drive, folder: Path) -> list[Path]:
    """Give the rover's observations, the base's, and the navigation files."""
    rover, base = ALL_PAIRS[name].rover, ALL_PAIRS[name].base
    if not base.name.endswith(('.ubx.gz', '.rtcm3')):
        return [_unpacked(x, folder) for x in (rover.observations, base, *rover.navigation)]
    time_s = next(x.time_s[0] for x in drive.rover if isinstance(x, Epochs))
    kind = 'rtcm3' if base.suffix == '.rtcm3' else 'ubx'
    ours, *navigation = _as_rinex(rover.observations, folder / 'rover', kind, time_s)
    theirs, *more = _as_rinex(base, folder / 'base', 'rtcm3', time_s)
    return [ours, theirs, *navigation, *more]


def command(drive: Drive, files: list[Path], folder: Path, changes: dict) -> list:
    """Write the options, and give the process that makes `rtklib.pos` in the folder."""
    told = (x.ecef_m for x in drive.base if isinstance(x, Station) and x.ecef_m)
    options = {f'{group}-{key}': x for group, values in F9P.items() for key, x in values.items()}
    options |= {f'ant2-pos{n}': x for n, x in enumerate(drive.base_ecef_m or next(told), 1)}
    options |= {'ant2-postype': 'xyz', **changes}
    (folder / 'rtk.conf').write_text(''.join(f'{key}={x}\n' for key, x in options.items()))
    program = ROOT / 'benchmarks' / 'postpos.py'
    return [sys.executable, program, folder / 'rtk.conf', folder / 'rtklib.pos', *files]


def errors(drive: Drive, files: list[Path], folder: Path, changes: dict, epochs: int) -> Errors:
    subprocess.run(command(drive, files, folder, changes), check=True, capture_output=True)
    table = np.loadtxt(folder / 'rtklib.pos', comments='%', ndmin=2)
    time_s, ecef_m = table[:, 0] * WEEK_S + table[:, 1], table[:, 2:5]
    mode = np.array([_MODES[quality] for quality in table[:, 5].astype(int)])
    # Sigmas, and covariances as signed roots, in ECEF.
    terms = table[:, 7:13] * np.abs(table[:, 7:13])
    axes = axes_at(ecef_m)
    covariance_m2 = axes @ terms[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]] @ axes.swapaxes(1, 2)
    return scored(drive, time_s, ecef_m, mode, covariance_m2, time_s * np.nan, epochs=epochs)
