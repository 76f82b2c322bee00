# SPDX-License-Identifier: Apache-2.0
"""One epoch as the filter's sources see it."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.linear import length
from lqlc_ros.estimation.lines_of_sight import lines_of_sight
from lqlc_ros.estimation.results import BaseState, Use
from lqlc_ros.estimation.snapshot.fix import Snapshot
from lqlc_ros.estimation.vehicle import Window
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.settings import Settings

_GEOSTATIONARY_MPS = 600.0  # BeiDou's other satellites never move slower than 1300 m/s
_LINEAR_WITHIN_M = 1000.0  # ranges curve by 3 cm over this
_LOWER_BAND_DISPERSION = 1.3


class Differences(NamedTuple):
    """What a base station adds to an `Epoch`, with the same rows."""

    setup: int  # changes with the station or its position
    is_trusted: bool  # whether that position may be right
    position_m2: Array  # its ENU covariance
    baseline_m: float
    is_corrected: Array
    phase_m: Array  # prefit, and less the base's; NaN where either has none
    arc: Array  # changes when the base's phase may have slipped
    age_s: Array
    noise_factor: Array  # of both receivers together


class Epoch(NamedTuple):
    """The usable signals, one to a row, and their prefit residuals at `origin_m`."""

    dt_s: float  # since the last epoch; zero at the start
    settings: Settings
    origin_m: Array
    axes: Array  # east, north and up in ECEF
    fix_m: Array  # the per-epoch fix, or NaN
    fix_sigma_m: float  # its horizontal RMS error
    velocity_mps: Array  # the per-epoch one, ENU; or NaN
    velocity_covariance: Array
    doppler_misfit: float  # of the per-epoch velocity; NaN if it has none
    sat: Array
    band: Array
    direction: Array  # to the satellite, ECEF
    local_direction: Array  # and ENU
    prefit_m: Array
    prefit_mps: Array
    prefit_phase_m: Array  # with the atmosphere still in it
    lock_s: Array
    scale_m: Array
    is_beidou_geo: Array
    delay_sigma_m: Array
    noise_factor: Array
    dispersion: Array
    base: Differences | None
    odometry: Window | None
    uses_odometry: bool = False

    @property
    def has_two_frequencies(self) -> bool:
        """Whether there are signals on the L1 band and below it, which tells the ionosphere."""
        below = self.dispersion > _LOWER_BAND_DISPERSION
        return bool(below.any() and not below.all())

    @property
    def has_doppler(self) -> bool:
        """Whether any signal has a Doppler shift."""
        return bool(np.isfinite(self.prefit_mps).any())

    @property
    def reflection_factor(self) -> float:
        """A discount on evidence: Doppler shifts that disagree are reflected, and err for long."""
        return self.doppler_misfit if self.doppler_misfit > 1 else 1.0


def epoch_near(position_m: Array, snapshot: Snapshot, row: int, dt_s: float) -> Epoch:
    """Linearise one epoch of a block near a position, at the per-epoch fix if that will do."""
    satellites, sight, misfit = snapshot.satellites, snapshot.sight, snapshot.velocity.misfit[row]
    fix_m, fix_m2 = snapshot.solutions.fix.ecef_m[row], snapshot.solutions.fix.covariance_m2[row]
    corrections, block_row = snapshot.corrections, row
    if corrections and not corrections.report.applies[row]:
        corrections = None
    # For millimetres, the troposphere must be that of the very height.
    if corrections or not math.dist(fix_m.tolist(), position_m.tolist()) < _LINEAR_WITHIN_M:
        satellites, row = satellites.take(slice(row, row + 1)), 0
        origin_m = position_m[None].copy()
        sight = lines_of_sight(satellites, origin_m, snapshot.ionosphere, snapshot.settings)
    usable = sight.use[row] == Use.USED.value
    column, band = np.nonzero(usable)
    local_direction = sight.direction[row, column]
    sat = satellites.sat[row, column]
    still = length(satellites.velocity_mps[row, column]) < _GEOSTATIONARY_MPS
    phase_m = satellites.phase_m[row][usable] - length(sight.offset_m[row, column])
    noise, base = sight.noise_factor[row][usable], None
    if corrections:
        place = block_row, column, band
        base = Differences(
            setup=int(corrections.setup[block_row]),
            is_trusted=corrections.report.state[block_row] != BaseState.DOUBTFUL_POSITION,
            position_m2=corrections.position_m2[block_row],
            baseline_m=math.dist(corrections.position_m[block_row].tolist(), position_m.tolist()),
            is_corrected=corrections.is_corrected[place],
            phase_m=phase_m - sight.phase_delay_m[row][usable] - corrections.phase_m[place],
            arc=corrections.arc[place],
            age_s=corrections.age_s[place],
            noise_factor=np.hypot(noise, corrections.noise_factor[place]),
        )
    return Epoch(
        dt_s=dt_s,
        settings=snapshot.settings,
        origin_m=sight.origin_m[row],
        axes=sight.axes[row],
        fix_m=fix_m.copy(),
        fix_sigma_m=math.sqrt(abs(fix_m2[0, 0] + fix_m2[1, 1])),
        velocity_mps=snapshot.velocity.state_mps[block_row, :3],
        velocity_covariance=snapshot.velocity.covariance[block_row, :3, :3],
        doppler_misfit=float(misfit),
        sat=sat,
        band=band,
        direction=local_direction @ sight.axes[row],
        local_direction=local_direction,
        prefit_m=sight.prefit_m[row][usable],
        prefit_mps=sight.prefit_mps[row][usable],
        prefit_phase_m=phase_m,
        lock_s=satellites.lock_s[row][usable],
        scale_m=sight.scale_m[row][usable],
        is_beidou_geo=still & (system_of(sat) == System.BEIDOU.value),
        delay_sigma_m=satellites.delay_sigma_m[row][usable],
        noise_factor=noise,
        dispersion=satellites.dispersion[row][usable],
        base=base,
        odometry=snapshot.odometry[block_row] if snapshot.odometry else None,
    )
