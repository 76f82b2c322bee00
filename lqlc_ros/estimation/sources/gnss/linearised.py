# SPDX-License-Identifier: Apache-2.0
"""The signals of many epochs, linearised at once, so that each `Epoch` is a slice of them."""

import math

import numpy as np

from lqlc_ros.estimation.observations.lines_of_sight import (
    LinesOfSight,
    lines_of_sight,
    phase_noise_factor,
)
from lqlc_ros.estimation.results import BaseState, Use
from lqlc_ros.estimation.robust.linear import length, take
from lqlc_ros.estimation.single_point.fix import Snapshot
from lqlc_ros.estimation.sources.gnss.epoch import Base, Differences, Epoch, Signals
from lqlc_ros.gnss.atmosphere import obliquity, troposphere_mapping, zenith_troposphere_m
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import to_geodetic
from lqlc_ros.gnss.signals import L1_BANDS

_LINEAR_WITHIN_M = 200.0  # ranges curve by 1 mm over this


class LinearisedEpochs:
    """The usable signals of some of a snapshot's epochs, end to end."""

    def __init__(self, snapshot: Snapshot, rows: slice, sight: LinesOfSight) -> None:
        """Take these epochs as seen from the origins of `sight`."""
        self.snapshot, self._first, self._sight = snapshot, rows.start, sight
        satellites, usable = take(snapshot.satellites, rows), sight.use == Use.USED.value
        signal = np.flatnonzero(usable)
        seen, band = np.divmod(signal, usable.shape[2])
        self._starts = [0, *usable.sum(axis=(1, 2)).cumsum().tolist()]

        def by_satellite(values: Array) -> Array:
            return values.reshape(-1, *values.shape[2:]).take(seen, axis=0)

        direction, local_direction = sight.direction @ sight.axes, by_satellite(sight.direction)
        along_m = direction @ sight.origin_m[..., None]
        dispersion, slant = satellites.dispersion.take(signal), obliquity(local_direction[:, 2])
        slopes = local_direction[:, :2] * (dispersion * slant**2)[:, None]
        self._signals = signals = Signals(
            range_m=(sight.prefit_m - along_m).take(signal),
            phase_m=(satellites.phase_m - length(sight.offset_m)[..., None] - along_m).take(signal),
            range_rate_mps=sight.prefit_mps.take(signal),
            sat=by_satellite(satellites.sat),
            band=band,
            code=np.fmax(satellites.code.take(signal), 0),
            direction=by_satellite(direction),
            local_direction=local_direction,
            troposphere_mapping=troposphere_mapping(local_direction[:, 2]),
            obliquity=slant,
            lock_s=satellites.lock_s.take(signal),
            scale_m=sight.scale_m.take(signal),
            is_beidou_geo=by_satellite(satellites.is_beidou_geo),
            delay_sigma_m=satellites.delay_sigma_m.take(signal),
            noise_factor=sight.noise_factor.take(signal),
            phase_noise_factor=phase_noise_factor(satellites, sight).take(signal),
            dispersion=dispersion,
            ionosphere_jacobian=np.column_stack([dispersion * slant, slopes]),
        )
        self._has_doppler = (usable & np.isfinite(sight.prefit_mps)).any(axis=(1, 2))
        has_band = usable.any(axis=1)
        on_l1 = np.array([x in L1_BANDS for x in range(usable.shape[2])])
        self._has_two_frequencies = (has_band @ on_l1) & (has_band @ ~on_l1)
        if base := snapshot.corrections:
            self._lat_rad, _, self._height_m = to_geodetic(sight.origin_m)
            self._base_height_m = to_geodetic(base.report.position_m[rows])[2]
            base_noise = base.noise_factor[rows].take(signal)
            self._differences = Differences(
                is_corrected=base.is_corrected[rows].take(signal),
                phase_m=signals.phase_m - (sight.phase_delay_m + base.phase_m[rows]).take(signal),
                arc=base.arc[rows].take(signal),
                code=np.fmax(base.code[rows].take(signal), 0),
                age_s=base.age_s[rows].take(signal),
                noise_factor=np.hypot(signals.phase_noise_factor, base_noise),
            )

    def epoch_near(self, row: int, dt_s: float, position_m: Array) -> Epoch:
        """One epoch, linearised anew if a position is too far from where that was done."""
        snapshot, index = self.snapshot, row - self._first
        if math.dist(self._sight.origin_m[index], position_m) > _LINEAR_WITHIN_M:
            rows, origin_m = slice(row, row + 1), position_m[None].copy()
            satellites = take(snapshot.satellites, rows)
            sight = lines_of_sight(satellites, origin_m, snapshot.ionosphere, snapshot.settings)
            return LinearisedEpochs(snapshot, rows, sight).epoch_near(row, dt_s, position_m)
        fix, velocity, corrections = snapshot.solutions.fix, snapshot.velocity, snapshot.corrections
        own, axes = slice(*self._starts[index : index + 2]), self._sight.axes[index]
        signals, base = take(self._signals, own), None
        if corrections and corrections.report.applies[row]:
            # For millimetres, the troposphere must be that of the very height.
            up_m = axes[2] @ (position_m - self._sight.origin_m[index])
            heights_m = self._height_m[index] + np.array([0.0, up_m])
            there_m, here_m = zenith_troposphere_m(self._lat_rad[index], heights_m)
            delay_m = (here_m - there_m) * signals.troposphere_mapping
            signals = signals._replace(range_m=signals.range_m - delay_m)
            differences = take(self._differences, own)
            base = Base(
                setup=int(corrections.setup[row]),
                is_trusted=corrections.report.state[row] != BaseState.DOUBTFUL_POSITION.value,
                position_m2=corrections.position_m2[row],
                baseline_m=math.dist(corrections.report.position_m[row], position_m),
                climb_m=heights_m[1] - self._base_height_m[index],
                signals=differences._replace(phase_m=differences.phase_m - delay_m),
            )
        return Epoch(
            dt_s=dt_s,
            settings=snapshot.settings,
            signals=signals,
            base=base,
            axes=axes,
            fix_m=fix.ecef_m[row].copy(),
            fix_sigma_m=abs(fix.covariance_m2[row, 0, 0] + fix.covariance_m2[row, 1, 1]) ** 0.5,
            velocity_mps=velocity.state_mps[row, :3],
            velocity_covariance=velocity.covariance[row, :3, :3],
            doppler_variance_factor=float(velocity.misfit[row]) ** 2,
            has_doppler=self._has_doppler[index],
            has_two_frequencies=self._has_two_frequencies[index],
            ionosphere_model=snapshot.ionosphere.model,
        )
