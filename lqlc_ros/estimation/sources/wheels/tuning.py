# SPDX-License-Identifier: Apache-2.0
"""The constants of wheel odometry."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class WheelTuning:
    """A walk is a sigma per root second, unless it says otherwise."""

    # The least noise, whatever the samples state or show.
    yaw_walk_rad: float = 5e-4  # a MEMS gyro that shakes
    path_walk_m: float = 0.02  # per root metre: tyres creep, and satellites' errors change
    rest_walk_m: float = 0.005  # the antenna rocks, and those errors change at rest too
    velocity_sigma_mps: float = 0.1  # loose, since the displacement has the same samples in it
    trend_s: float = 0.3  # a rate is smooth over this time, and its noise is not
    # What may happen while no sample comes.
    acceleration_mps2: float = 2.0
    yaw_acceleration_radps2: float = 0.3
    grip_mps2: float = 6.0  # tyres cannot change a speed faster
    still_mps: float = 0.05  # a robot's slowest crawl
    slowest_spin_radps: float = 0.1  # is never taken for noise or bias
    grade_sigma: float = 0.04  # of roads
    grade_length_m: float = 100.0

    # The yaw rate's error per second, per radian and per metre. An IMU's is uncalibrated; the
    # odometry's may be a calibrated gyro's, or come from a vague track width and unequal radii.
    gyro_sigma: tuple[float, ...] = (0.03, 0.03, 0.0)
    wheel_yaw_sigma: tuple[float, ...] = (0.01, 0.1, 0.005)
    gyro_walk: tuple[float, ...] = (2e-5, 1e-4, 0.0)  # as it warms up
    scale_sigma: float = 0.05  # of a tyre's radius, as someone has measured it
    scale_walk: float = 1e-4  # per root metre: tyres warm up, and the ground changes
    lever_arm_sigma_m: float = 0.05  # of a tape measure; one that nobody states has 1 m
    time_offset_sigma_s: float = 0.1  # of a driver's delay
    time_offset_walk_s: float = 5e-4
    # The filter's own sigmas at which a heading is found, and lost again.
    found_heading_rad: float = math.radians(7)
    lost_heading_rad: float = math.radians(20)
    # The heading is that of travel. No measurement shows how far off it a vehicle points.
    crab_sigma_rad: float = math.radians(0.5)

    miss_sigmas: float = 3.0  # noise seldom goes further
    fault_sigmas: float = 4.0  # a verdict needs more than a suspicion
    stored_sigmas: float = 2.0  # a stored scale that is further off may be of other tyres
    scale_tolerance: float = 0.15  # more than tyres, a tape measure and a gyro's errors explain
    memory_s: float = 3.0  # of the misses, whose sum shows a gentle fault
    lasting_s: float = 1.0  # a fault that lasts this long is real; a suspicion costs half of it
    turn_miss_sigmas: float = 2.0  # it only has to tell one version of the yaw rate from another
    sway_mps: float = 0.25  # of an antenna whose lever arm nobody has stated
    shown_turn_rad: float = 0.2  # within the memory: more than a bias
    explained_sigmas: float = 1.5  # of the corrections to the heading; the rest is scrub
    scrub_m: float = 5.0  # a radian of turning costs wheels as much heading as this distance
    scrub_length_m: float = 300.0  # the ground stays alike for this long


TUNING = WheelTuning()
