# SPDX-License-Identifier: Apache-2.0
"""Copies of the real pairs that are cut down at random, some with a simulated ionosphere added."""

from collections.abc import Callable

import numpy as np

from benchmarks.pairs import Drive, edited, load_pair
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import SAT_SLOTS, System, system_of
from lqlc_ros.gnss.signals import NOMINAL_WAVELENGTHS_M, PY_BAND, SECOND_BAND

BASELINES_M = {
    'KLT': 4.2e3,
    'Kamakura': 5.4e3,
    'Galway': 100.0,
    '22 km': 22e3,
    '35 km': 35e3,
    'GSI': 3.3e3,
    'Riverside': 600.0,
    'M8P walk': 20.0,
}
EPOCHS = 120
_L1_M = 0.1903


def added_ionosphere(sigma_m: float, rng: np.random.Generator) -> Callable:
    """Give an edit that delays each satellite by its own steady part and a swing of 20 minutes."""
    level_m, swing_m = rng.normal(0, sigma_m, (2, SAT_SLOTS))
    start_rad = rng.uniform(0, 2 * np.pi, SAT_SLOTS)
    wavelengths_m = NOMINAL_WAVELENGTHS_M.copy()
    is_gps = system_of(np.arange(SAT_SLOTS)) == System.GPS
    wavelengths_m[is_gps, PY_BAND] = wavelengths_m[is_gps, SECOND_BAND]

    def change(time_s: float, seen: np.ndarray) -> None:
        l1_m = (level_m / np.sqrt(2) + swing_m * np.sin(time_s / 200 + start_rad))[seen['sat']]
        wavelength_m = wavelengths_m[seen['sat']]
        delay_m = l1_m[:, None] * (wavelength_m / _L1_M) ** 2
        seen['range_m'] += delay_m
        seen['phase_cycles'] -= delay_m / wavelength_m

    return change


def random_copy(name: str, seed: int, slope: float = 0.0) -> Drive:
    """Start anywhere, with some of the constellations and satellites, and at times on L1 alone."""
    rng, drive = np.random.default_rng([seed, *name.encode()]), load_pair(name)
    times_s = np.array([x.time_s[0] for x in drive.rover if isinstance(x, Epochs)])
    first = rng.integers(0.7 * len(times_s))
    start_s, end_s = times_s[first : first + EPOCHS][[0, -1]] - times_s[0]
    has_system = (rng.random(len(System)) < 0.6) | (np.arange(len(System)) == System.GPS)
    is_kept = rng.random(SAT_SLOTS) < rng.choice([0.6, 0.8, 1.0])
    is_kept &= has_system[system_of(np.arange(SAT_SLOTS))]
    is_l1 = rng.random() < 0.4
    disturb = added_ionosphere(slope * BASELINES_M[name], rng)

    def change(time_s: float, seen: np.ndarray) -> bool:
        seen['range_m'][~is_kept[seen['sat']]] = np.nan
        if is_l1:
            seen['range_m'][:, 1:] = np.nan
        disturb(time_s, seen)
        return bool(start_s - 0.1 < time_s < end_s + 0.1)

    return drive._replace(rover=edited(drive.rover, change))
