# SPDX-License-Identifier: Apache-2.0
"""Rovers with a base station and a truth, and degraded copies of them."""

from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.data_sets import DATA, SETS, DataSet
from lqlc_ros import Engine, Mode, Settings, read, with_base
from lqlc_ros.engine import navigation_in
from lqlc_ros.estimation.sources.mounting import Learnt
from lqlc_ros.evaluation.matching import Reference
from lqlc_ros.evaluation.metrics import ELLIPSE_95, is_wrong_fix
from lqlc_ros.formats.rtcm.decoder import RtcmDecoder
from lqlc_ros.formats.truth import Truth, TruthOptions, read_truth
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.frames import from_llh, to_enu, to_llh
from lqlc_ros.gnss.satellites import SYSTEM_NAMES
from lqlc_ros.gnss.signals import BANDS
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.items import FromBase
from lqlc_ros.simulation.base import OFFSET_ENU_M, simulate_base
from lqlc_ros.simulation.drive import Scenario, simulate


class Pair(NamedTuple):
    rover: DataSet
    base: Path
    base_ecef_m: tuple[float, ...]  # empty where its 1005 or 1006 tells
    truth_sigma_m: float  # on each horizontal axis
    lever_arm_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    constellations: tuple[str, ...] = SYSTEM_NAMES
    bands: int = BANDS  # the rover's others are left out


def _beside(name: str, base: str, *rest: object) -> Pair:
    return Pair(SETS[name], SETS[name].observations.parent / base, *rest)


def _in(folder: str, names: str, base_m: tuple, rover_m: tuple = ()) -> Pair:
    """Name the rover's, the base's and the navigation files. A station's truth is a point."""
    rover, base, *navigation = (DATA / folder / name for name in names.split())
    point = rover_m and ','.join(map(str, to_llh(np.array(rover_m)).tolist()))
    truth = point or DATA / folder / 'truth.csv'
    return Pair(DataSet(rover, navigation, truth), base, base_m, 0.02 if point else 0.01)


_STROMLO = DATA / 'rtcm3-stromlo-pair'
_OPEN_SKY_BASE_M = tuple(from_llh(np.array([35.134707705, 136.977577939, 104.853])).tolist())
PAIRS = {
    # The header's marker and antenna height. The lever arm is published to within 0.1 m.
    'KLT': _beside(
        'KLT F9P',
        'hksc1610.obs',
        (-2414266.9228, 5386768.9938, 2407460.0345),
        0.1,
        (0.86, 0, -0.31),
    ),
    'Open sky': _beside('Open sky', '../open-sky-static-mosaic-base/base.obs', _OPEN_SKY_BASE_M, 0),
    'Stromlo': Pair(
        DataSet(_STROMLO / 'week-rollover-STR17.rtcm3', [], _STROMLO / 'truth.csv'),
        _STROMLO / 'week-rollover-STR24.rtcm3',
        (),
        0,
    ),
    'Kamakura': _beside('Kamakura', '3034265G.21O', (-3959400.631, 3385704.533, 3667523.111), 0.01),
    'Galway': _beside('Galway', 'base-20181009-1220.ubx.gz', (), 0.01),
    'Tokyo': _beside('Tokyo', 'base_GQ_L1.obs', (-3961905.010, 3348993.780, 3698211.820), 0.01),
}
_GSI_M = (-3978242.4348, 3382841.1715, 3649902.7667), (-3976219.6648, 3382372.5432, 3652513.056)
# Far bases, and few signals.
HARD_PAIRS = {
    '22 km': _in(
        'long-pasa-scoa-22km',
        'rover.obs.gz base.obs.gz nav.rnx.gz',
        (4639940.4762, -136224.8129, 4359552.5469),
        (4644909.0778, -156644.9401, 4353623.2443),
    ),
    '35 km': _in(
        'long-zegv-delf-35km',
        'rover.obs.gz base.obs.gz nav.21n.gz nav.21g.gz',
        (3924687.7873, 301132.7725, 5001910.8845),
        (3908910.4442, 330932.7808, 5012262.6791),
    ),
    'GSI': _in('field-cases/gsi-pair', 'rover.05o.gz base.05o.gz nav.05n.gz', *_GSI_M),
    'GSI, L1': _in('field-cases/gsi-pair', 'rover_l1.05o.gz base.05o.gz nav.05n.gz', *_GSI_M),
    'Kamakura, GPS': PAIRS['Kamakura']._replace(constellations=('gps',)),
    'Kamakura, GPS and Galileo, L1': PAIRS['Kamakura']._replace(
        constellations=('gps', 'galileo'), bands=1
    ),
    'Riverside': _in(
        'riverside-2014-drive',
        'rover.obs base_rebuilt.obs fitted.nav',
        (-2430691.399, -4704193.471, 3544329.054),
    ),
    'M8P walk': _in(
        'field-cases/m8p-walk',
        'rover.obs.gz base.obs.gz nav.rnx.gz',
        (3774085.6456, -601662.5769, 5089316.397),
    ),
}
ALL_PAIRS = PAIRS | HARD_PAIRS


class Drive(NamedTuple):
    """A pair in memory, as single epochs."""

    rover: list
    base: list
    navigation: list
    reference: Reference
    base_ecef_m: tuple[float, ...] = ()
    truth_sigma_m: float = 0.0
    constellations: tuple[str, ...] = SYSTEM_NAMES


def singly(items: Iterable) -> list:
    split = ([x[n : n + 1] for n in range(len(x))] if isinstance(x, Epochs) else [x] for x in items)
    return [item for part in split for item in part]


@cache
def load_pair(name: str) -> Drive:
    files, base, base_ecef_m, truth_sigma_m, lever_arm_m, constellations, bands = ALL_PAIRS[name]
    items = list(with_base(read(files.observations), base))
    for epochs in (item for item in items if isinstance(item, Epochs)):
        epochs.observations['range_m'][..., bands:] = np.nan
    others = [path for path in files.navigation if path != files.observations]
    return Drive(
        [item for item in items if not isinstance(item, FromBase)],
        singly(item.item for item in items if isinstance(item, FromBase)),
        [record for path in others for record in navigation_in(read(path))],
        Reference(read_truth(str(files.truth), TruthOptions()), lever_arm_m=lever_arm_m),
        base_ecef_m,
        truth_sigma_m,
        constellations,
    )


def simulated_base(scenario: Scenario, **station: object) -> list:
    decoder = RtcmDecoder(scenario.week * WEEK_S + scenario.tow_s)
    return list(decoder.feed(b''.join(simulate_base(scenario, **station)), last=True))


@cache
def simulated_pair(scenario: Scenario, base_enu_m: tuple = OFFSET_ENU_M) -> Drive:
    chunks, rows = zip(*simulate(scenario), strict=True)
    rover = list(UbxDecoder().feed(b''.join(chunks)))
    table = np.array([row.split(',') for row in rows], float)
    truth = Truth(table[:, 0] * WEEK_S + table[:, 1], from_llh(table[:, 2:5]), table[:, 5], '')
    base = simulated_base(scenario, offset_enu_m=base_enu_m)
    return Drive(rover, base, list(navigation_in(rover)), Reference(truth))


def harsh_canyon(seed: int, duration_s: float = 400.0) -> Drive:
    """Simulate reflected phases and unflagged slips; odd seeds have a second band."""
    faults = {'unflagged_slips': True, 'reflected_phase': True}
    return simulated_pair(Scenario(seed, duration_s, second_band=bool(seed % 2), **faults))


def under_active_ionosphere(seed: int, baseline_m: float, duration_s: float = 600.0) -> Drive:
    """Simulate open sky; odd seeds have a second band."""
    scenario = Scenario(
        seed, duration_s, open_sky=True, second_band=bool(seed % 2), active_ionosphere=True
    )
    drop_m = baseline_m**2 / 12.7e6  # the Earth curves away
    return simulated_pair(scenario, (0.6 * baseline_m, 0.8 * baseline_m, -drop_m))


def edited(items: list, change: Callable[[float, np.ndarray], object]) -> list:
    """Copy items. `change` gets each epoch's seconds from the first, and may return False."""
    start_s = next(item.time_s[0] for item in items if isinstance(item, Epochs))
    copy = []
    for item in items:
        if not isinstance(item, Epochs):
            copy.append(item)
            continue
        seen = item.observations.copy()
        if change(round(float(item.time_s[0] - start_s), 1), seen[0]) is not False:
            copy.append(Epochs(item.header, seen))
    return copy


def thinned_base(drive: Drive, interval_s: int = 30) -> Drive:
    kept = (
        x for x in drive.base if not isinstance(x, Epochs) or round(x.time_s[0]) % interval_s == 0
    )
    return drive._replace(base=list(kept))


def merged(drive: Drive, delay_s: float = 0.0) -> Iterable:
    """Yield the items as they would arrive, with the base's this late."""
    base = drive.base[::-1]
    for item in drive.rover:
        due_s = item.time_s[0] + 0.03 - delay_s if isinstance(item, Epochs) else -np.inf
        while base and not (isinstance(base[-1], Epochs) and base[-1].time_s[0] > due_s):
            yield FromBase(base.pop())
        yield item


class Errors(NamedTuple):
    """One track's, at the epochs that have both a position and a truth."""

    elapsed_s: np.ndarray
    error_m: np.ndarray
    mode: np.ndarray
    covariance_m2: np.ndarray  # with the truth's own error
    hpl_m: np.ndarray
    allowed_m: np.ndarray  # that level, plus three sigmas of the truth
    epochs: int  # that have a truth

    @property
    def horizontal_m(self) -> np.ndarray:
        return np.hypot(*self.error_m[:, :2].T)

    @property
    def median_m(self) -> float:
        return float(np.median(self.horizontal_m))

    @property
    def rms_m(self) -> float:
        return float(np.sqrt(np.mean(self.horizontal_m**2)))

    @property
    def exceeded_share(self) -> float:
        return float(np.mean(self.horizontal_m > self.allowed_m))

    @property
    def fixed_share(self) -> float:
        return np.count_nonzero(self.mode == Mode.FIXED) / self.epochs

    @property
    def wrong_fixes(self) -> int:
        return int(is_wrong_fix(self.mode, self.error_m).sum())

    @property
    def inside(self) -> np.ndarray:
        flat_m = self.error_m[:, :2, None]
        return (flat_m * np.linalg.solve(self.covariance_m2, flat_m)).sum(axis=(1, 2)) <= ELLIPSE_95

    @property
    def sigma_m(self) -> float:
        """The median horizontal RMS error that is claimed, with the truth's own."""
        return float(np.sqrt(np.median(self.covariance_m2.trace(axis1=1, axis2=2))))

    @property
    def coverage(self) -> dict[Mode, float]:
        return {Mode(x): float(self.inside[self.mode == x].mean()) for x in np.unique(self.mode)}


def pooled(runs: Iterable[Errors]) -> Errors:
    *columns, epochs = zip(*runs, strict=True)
    return Errors(*map(np.concatenate, columns), sum(epochs))


def scored(
    drive: Drive, time_s: np.ndarray, ecef_m: np.ndarray, *rest: np.ndarray, epochs: int
) -> Errors:
    """Score positions with their modes, covariances and protection levels."""
    error_m = to_enu(ecef_m, drive.reference.at(time_s)[0])
    mode, covariance_m2, hpl_m = rest
    covariance_m2 = covariance_m2[:, :2, :2] + drive.truth_sigma_m**2 * np.eye(2)
    columns = (
        time_s - time_s[0],
        error_m,
        mode,
        covariance_m2,
        hpl_m,
        hpl_m + 3 * drive.truth_sigma_m,
    )
    return Errors(*(values[~np.isnan(error_m[:, 0])] for values in columns), epochs)


def scored_positions(drive: Drive, time_s: np.ndarray, ecef_m: np.ndarray) -> Errors:
    """Score a peer that claims nothing but its positions."""
    count = len(time_s)
    claims = np.zeros(count, int), np.full((count, 3, 3), np.nan), np.full(count, np.nan)
    return scored(drive, time_s, ecef_m, *claims, epochs=count)


class Run(NamedTuple):
    fix: Errors
    filtered: Errors
    smoothed: Errors | None
    blocks: list
    learnt: Learnt | None

    @property
    def states(self) -> np.ndarray:
        return np.concatenate([block.base.state for block in self.blocks if block.base])

    @property
    def obstacles(self) -> np.ndarray:
        return np.concatenate([block.obstacle for block in self.blocks])


def run(
    drive: Drive,
    *,
    delay_s: float = 0.0,
    smoothed: bool = False,
    stored: Learnt | None = None,
    **settings: object,
) -> Run:
    own = {'corrections_base_ecef_m': drive.base_ecef_m, 'constellations': drive.constellations}
    engine = Engine(Settings(**own | settings), filtered=True, smoothed=smoothed)
    engine.store.load(drive.navigation)
    if stored:
        engine.recall(stored)
    blocks = list(engine.solve(merged(drive, delay_s)))
    time_s = np.concatenate([x.header['week'] * WEEK_S + x.true_tow_s for x in blocks])
    epochs = np.count_nonzero(~np.isnan(drive.reference.at(time_s)[0][:, 0]))

    def errors(name: str) -> Errors | None:
        if not all(tracks := [getattr(block, name) for block in blocks]):
            return None
        fields = 'ecef_m', 'mode', 'covariance_m2', 'hpl_m'
        columns = (np.concatenate([getattr(track, x) for track in tracks]) for x in fields)
        return scored(drive, time_s, *columns, epochs=epochs)

    return Run(errors('fix'), errors('filtered'), errors('smoothed'), blocks, engine.learnt())
