# SPDX-License-Identifier: Apache-2.0
"""Where a figure becomes a note, or a fault."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CheckTuning:
    """The thresholds of `lqlc check`, which docs/check.md has in words."""

    # The stretch that is examined, in epochs of the rover or the base: about 20 s of computing.
    most_work: float = 3500.0
    samples_per_epoch: float = 40.0  # so many of a sensor's samples cost as much as an epoch

    # A street, a pothole or a radio causes a moment's trouble. A set-up's fault lasts.
    lasting_share: float = 0.05
    lasting_count: int = 3
    broadcast_s: float = 36.0  # in which an ephemeris, or a base's position, comes whole
    damaged_share: float = 0.01  # a sound link damages no frame, but for the first

    # The strongest signals, which no wall has touched.
    good_cn0_dbhz: float = 48.0  # of an active patch antenna on a ground plane
    weak_db: float = 6.0  # more than the satellites' power and elevation explain
    faulty_db: float = 12.0  # more than a splitter and a street cost together
    faulty_phone_db: float = 16.0  # a phone's linear antenna loses this much more
    open_sky_satellites: int = 20
    street_s: float = 120.0  # a phone may see no clear satellite for so long
    strong_indicator: int = 128  # half of u-blox's scale for narrow-band interference

    late_corrections_s: float = 5.0  # a radio or a mobile network takes a second or two
    base_step_m: float = 0.05  # more than rounding, and than RTK's own error

    moving_mps: float = 0.3  # several times a Doppler velocity's noise
    skid_s: float = 10.0  # in all: a slip, and the seconds until the wheels are believed again
    wheel_scale: float = 0.1  # more than tyres and a tape measure explain
    course_mps: float = 1.0  # the course is then good to a few degrees
    turn_s: float = 5.0  # a corner takes about this long
    turn_rad: float = 0.4  # in that time: well above the course's noise and a gyro's bias
    turn_scale: float = 1.5  # more than skid steering explains
    reverse_share: float = 0.8  # of the way: a mower that shuttles reverses for half of it
    gravity_share: float = 0.1  # more than an accelerometer's bias and scale explain
    tilt_deg: float = 30.0  # no vehicle leans so far on average
    gyro_bias_radps: float = 0.06  # twice what the filter expects of an uncalibrated gyro
    least_latency_s: float = 0.02  # a smaller one is within the stamps' jitter
    least_angle_deg: float = 2.0  # a smaller one may be the vehicle's slip
    # The least rates: a fault below the first, a note below the second.
    wheel_rates_hz: tuple[float, float] = (2.0, 10.0)  # a turn begins within half a second
    imu_rates_hz: tuple[float, float] = (20.0, 50.0)  # a vehicle's body rocks at up to 10 Hz
    heading_rates_hz: tuple[float, float] = (0.5, 1.0)  # it counts as silent after 2 s


TUNING = CheckTuning()
