# SPDX-License-Identifier: Apache-2.0
"""The constants of the IMU."""

import math
from dataclasses import dataclass

import numpy as np

from lqlc_ros.gnss.constants import Array


@dataclass(frozen=True)
class InertialTuning:
    """A pair is for the accelerometer, in m/s², and for the gyro, in rad/s."""

    # An uncalibrated consumer IMU. Densities are per root hertz, and walks per root second.
    bias_sigma: tuple[float, float] = (0.3, 0.02)
    bias_walk: tuple[float, float] = (3e-3, 2e-5)
    least_density: tuple[float, float] = (5e-3, 1e-4)
    cross_axis_s: tuple[float, float] = (5e-3, 2e-3)  # the density that each unit of motion adds
    gyro_scale_sigma: float = 0.01
    time_offset_sigma_s: float = 0.15  # of a driver's delay and the IMU's own filter
    time_offset_walk_s: float = 2e-4
    stated_sigma_m: float = 0.03  # of two positions by a tape measure
    unstated_sigma_m: float = 0.5  # of a position that nobody states
    misalignment_sigma_rad: float = math.radians(5)  # of an IMU that is mounted by eye
    misaligned_rad: float = math.radians(10)

    # The samples.
    recent_s: float = 1.0  # long enough for noise and rest to show
    trend_s: float = 0.15  # a vehicle's rates are smooth over this time, and vibration is not
    surge_mps2: float = 0.2  # how far their acceleration strays from the last second's mean
    wild: tuple[float, float] = (8.0, 0.7)  # no vehicle's motion jumps so far for one sample
    wild_spreads: float = 10.0  # nor does its vibration
    unseen: tuple[float, float] = (1.0, 0.1)  # what may happen while no sample comes
    least_range: tuple[float, float] = (15.0, 0.2)  # no IMU saturates below this
    clipped_samples: int = 4  # noise does not repeat an extreme so often
    batched_share: float = 0.3  # of the samples; fewer that share a stamp are only dropped
    repeated_share: float = 0.05  # is worth a word

    # The antenna.
    sway_mps: float = 0.02  # Doppler shifts are a mean over a moment, and a mast is not rigid
    # The position's walk stands for satellites' errors that change: per root metre, and at rest.
    path_walk_m: float = 0.12
    corrected_path_walk_m: float = 0.02  # with a base
    rest_walk_m: float = 0.005

    # Alignment.
    start_tilt_rad: float = 0.2  # the vehicle may be braking
    start_velocity_mps: float = 30.0
    velocity_time_s: float = 1.0  # for which the error of the filter's velocity lasts
    turn_walk: float = 0.01  # lets it forget what noise has told it of the yaw
    found_heading_rad: float = math.radians(7)
    told_heading_rad: float = math.radians(15)  # another sensor's is surely no mistaken turn
    lost_tilt_rad: float = 0.6
    lost_heading_rad: float = math.radians(20)  # beyond this, errors of attitude are not linear

    # Rest: how far the IMU may rock within `recent_s`, in m/s and in rad.
    rocking: tuple[float, float] = (0.02, 0.003)
    rest_sigma_mps: float = 0.01
    known_speed_mps: float = 0.15  # a speed that is this sure tells rest from a crawl
    quieter_factor: float = 4.0  # than in motion; without satellites only that tells rest
    quartile_time_s: float = 6.0  # a bend is over before the rocking in it counts as usual
    braking_memory_s: float = 20.0  # longer than a stop takes

    # A wheeled vehicle's slip: sideways and upwards, and for how long it lasts.
    slip_sigma_mps: float = 0.05
    slip_per_acceleration_s: float = 0.05  # tyres and springs give way in a bend
    slip_angle_rad: float = 0.005  # the body pitches on its springs
    crawl_mps: float = 1.0  # below this, a slip has no clear angle
    slip_time_s: float = 1.0
    reversing_m: float = 50.0  # further than anyone reverses

    fault_sigmas: float = 4.0
    lasting_s: float = 2.0  # a miss that lasts this long is the IMU's, and not a reflection
    miss_memory_s: float = 5.0
    forgiven_s: float = 300.0  # of motion without a miss, in which there have been turns

    # The check of the axes. A miss is a squared residual in sigmas.
    gravity_memory_s: float = 20.0  # over which a vehicle's accelerations cancel
    stretch_s: float = 12.0  # a whole turn, yet too short for a gyro's bias to matter much
    unmodelled_mps: float = 0.1  # the antenna's least swing, which that check leaves out
    fastest_spin_radps: float = 1.0  # that swings it further; a larger rate may be in degrees
    fitting_misses: float = 0.5  # per value; the sigmas are wide, so the right version has less
    deciding_misses: float = 20.0


TUNING = InertialTuning()


def by_axis(pair: tuple[float, float]) -> Array:
    """Spread a pair over the six axes."""
    return np.array(pair).repeat(3)
