# SPDX-License-Identifier: Apache-2.0
"""Measure the made-up sky from the made-up vehicle, and write what a receiver would."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.lines_of_sight import noise_factor
from lqlc_ros.formats.ubx.decoder import RANGE_VALID, RAWX_HEAD, RAWX_SIGNAL, SFRBX_HEAD
from lqlc_ros.formats.ubx.frames import RAWX, SFRBX, frame
from lqlc_ros.formats.ubx.phases import PHASE_READY, WORST_STDEV
from lqlc_ros.gnss.constants import LIGHT_MPS, Array
from lqlc_ros.gnss.frames import axes_at, from_llh, to_llh
from lqlc_ros.gnss.satellites import PRN_SLOTS, UBLOX_SYSTEMS, system_of
from lqlc_ros.gnss.signals import signals_of
from lqlc_ros.gnss.time import WEEK_S, leap_seconds
from lqlc_ros.simulation.canyon import Canyon, Paths
from lqlc_ros.simulation.constellation import subframe_words
from lqlc_ros.simulation.drone import DRONE_LEVER_ARM_M, DroneRoute
from lqlc_ros.simulation.ionosphere import ActiveIonosphere
from lqlc_ros.simulation.motion import Route, roll_and_pitch_rad, to_vehicle
from lqlc_ros.simulation.propagation import HORIZON, DirectPaths, Propagation
from lqlc_ros.simulation.routes import ROBOT_LEVER_ARM_M, CarRoute, RobotRoute
from lqlc_ros.simulation.slope import MOWER_LEVER_ARM_M, SlopeRoute
from lqlc_ros.simulation.tracking import CarrierLoops, multipath_cycles

TRUTH_HEADER = 'gps_week,gps_tow_s,lat_deg,lon_deg,h_ell_m,heading_deg,roll_deg,pitch_deg\n'
BLOCK_EPOCHS = 500

_REFLECTION_LOSS_DB = (3.0, 12.0)
_RANGE_NOISE_M, _RATE_NOISE_MPS, _PHASE_NOISE_M = 0.4, 0.015, 0.001
_CLOCK_DRIFT = 1e-7  # reset by a millisecond whenever it has grown to one, as an F9P does
_BEIDOU_BIAS_M = 6.0
_SECOND_BAND_BIAS_M, _SECOND_BAND_LOSS_DB = 1.5, 3.0
_MOST_LOCK_MS = 64_500
_ROUTE_STREAM, _IONOSPHERE_STREAM = 3, 7
_GNSS_IDS: dict[int, int] = {system: gnss_id for gnss_id, system in UBLOX_SYSTEMS.items()}


@dataclass(frozen=True)
class Scenario:
    """What to simulate.

    Attributes:
        unflagged_slips: The rover's phases slip by whole and half cycles, and nothing says so.
        reflected_phase: Reflected signals keep their lock, so that their phase has the detour in
            it; and walls add multipath to the phase of direct ones.
        second_band: Both receivers also measure L2C and B2I.
        tunnel: The rover's epochs are empty during `tunnel_s`, in which car and robot turn.
        tunnel_s: The tunnel's start and end, in seconds from the start.
        robot: A slow differential-drive robot takes the car's place.
        active_ionosphere: The ionosphere is as steep as near the equator, and has travelling
            disturbances.
        drone: A drone takes the car's place, under open sky.
        slope: A mower takes the car's place, on an open field that slopes by 15 degrees.
        imu_position_m: The IMU's place forward, left and up of the base frame. The car's yaw rate
            steps at its corners, which jolts an IMU that is not above its base frame.
        imu_mounting_deg: The IMU's roll, pitch and yaw in the base frame, as in a URDF.
        imu_time_offset_s: How late its stamps are.
        imu_ideal: It has no errors and feels no vibration.
        imu_vibration: The vehicle shakes it while it drives or flies.
    """

    seed: int = 0
    duration_s: float = 300.0
    rate_hz: float = 1.0
    week: int = 2300
    tow_s: int = 180_000
    origin: tuple[float, float, float] = (22.3, 114.17, 10.0)
    open_sky: bool = False
    unflagged_slips: bool = False
    reflected_phase: bool = False
    second_band: bool = False
    tunnel: bool = False
    tunnel_s: tuple[float, float] = (100.0, 130.0)
    robot: bool = False
    active_ionosphere: bool = False
    drone: bool = False
    slope: bool = False
    imu_rate_hz: float = 100.0
    imu_position_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    imu_mounting_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    imu_time_offset_s: float = 0.0
    imu_ideal: bool = False
    imu_vibration: bool = True

    def __post_init__(self) -> None:
        """Refuse two vehicles at once."""
        if self.robot + self.drone + self.slope > 1:
            raise ValueError('Choose one of robot, drone and slope.')

    @property
    def start_s(self) -> int:
        """The GPS time of the start."""
        return self.week * WEEK_S + self.tow_s

    @property
    def bands(self) -> int:
        """How many signals each satellite has."""
        return 1 + self.second_band

    @property
    def lever_arm_m(self) -> tuple[float, float, float]:
        """The antenna's place forward, left and up of the base frame."""
        if self.drone or self.slope:
            return DRONE_LEVER_ARM_M if self.drone else MOWER_LEVER_ARM_M
        return ROBOT_LEVER_ARM_M if self.robot else (0.0, 0.0, 0.0)

    def route(self) -> Route:
        """Lay out the vehicle's motion."""
        rng = np.random.default_rng([self.seed, _ROUTE_STREAM])
        if self.drone or self.slope:
            return DroneRoute(rng) if self.drone else SlopeRoute(rng)
        return RobotRoute(rng) if self.robot else CarRoute()

    def sky(self, rng: np.random.Generator) -> Propagation:
        """Make the satellites and the atmosphere, with a new generator of this seed."""
        own_rng = np.random.default_rng([self.seed, _IONOSPHERE_STREAM])
        active = ActiveIonosphere(from_llh(np.array(self.origin)), own_rng)
        return Propagation(
            self.week, self.tow_s, self.bands, rng, active if self.active_ionosphere else None
        )

    def in_tunnel(self, elapsed_s: Array) -> Array:
        """Tell at which of these times no satellite is seen."""
        return self.tunnel & (self.tunnel_s[0] <= elapsed_s) & (elapsed_s < self.tunnel_s[1])


class TruePose(NamedTuple):
    """The base frame at some times."""

    base_ecef_m: Array
    attitude: Array  # rotation matrices from forward, left and up to ECEF


def true_pose(scenario: Scenario, time_s: Array) -> TruePose:
    """Locate the base frame at an array of GPS times."""
    origin_m = from_llh(np.array(scenario.origin))
    motion, axes = scenario.route().at(time_s - scenario.start_s), axes_at(origin_m)
    return TruePose(origin_m + motion.base_m @ axes, axes.T @ motion.attitude)


class _Measured(NamedTuple):
    """What the receiver measured at some epochs, and the truth there."""

    signals: Array
    tracked: Array
    ecef_m: Array
    angles_deg: Array  # heading, roll and pitch


def simulate(scenario: Scenario, block_epochs: int = BLOCK_EPOCHS) -> Iterator[tuple[bytes, str]]:
    """Yield each epoch's UBX bytes and its row of truth."""
    receiver = _Receiver(scenario)
    start_s = scenario.start_s
    count = round(scenario.duration_s * scenario.rate_hz)
    sent_s = 0
    for first in range(0, count, block_epochs):
        elapsed_s = np.arange(first, min(first + block_epochs, count)) / scenario.rate_hz
        block = receiver.measure(elapsed_s)
        llh = to_llh(block.ecef_m).tolist()
        for row, now_s in enumerate(elapsed_s.tolist()):
            tracked = block.tracked[row]
            frames = [
                message
                for second in range(sent_s + 1, int(now_s) + 1)
                for message in receiver.subframes(tracked, start_s + second)
            ]
            sent_s = int(now_s)
            weeks, tow_s = divmod(scenario.tow_s + now_s, WEEK_S)
            week, signals = scenario.week + int(weeks), block.signals[row, tracked]
            tag_s = tow_s + _clock_s(now_s)
            head = RAWX_HEAD.pack(tag_s, week, leap_seconds(start_s), signals.size, 1, 1)
            frames.append(frame(RAWX, head + signals.tobytes()))
            place = '{:.10f},{:.10f},{:.4f}'.format(*llh[row])
            angles = '{:.2f},{:.3f},{:.3f}'.format(*block.angles_deg[row])
            yield b''.join(frames), f'{week},{tow_s:.3f},{place},{angles}\n'


def _clock_s(elapsed_s: Array | float) -> Array | float:
    return (1e-4 + _CLOCK_DRIFT * elapsed_s) % 1e-3


class _Receiver:
    """The rover's receiver, which rides on the vehicle among the buildings."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._route = scenario, scenario.route()
        rng = np.random.default_rng(scenario.seed)
        self._sky = scenario.sky(rng)
        self._canyon = Canyon(rng, open_sky=scenario.open_sky or scenario.drone or scenario.slope)
        # Each part has its own generator, so that an option leaves the other parts as they are.
        second_rng, *loop_rngs = (np.random.default_rng([scenario.seed, 1, n]) for n in range(3))
        self._rng, self._noise_rngs = rng, (rng, second_rng)
        self._loops = [
            CarrierLoops(self._sky.sats, 1 / scenario.rate_hz, x, slips=scenario.unflagged_slips)
            for x in loop_rngs[: scenario.bands]
        ]
        self._origin_m = from_llh(np.array(scenario.origin))
        self._axes = axes_at(self._origin_m)
        self._ids = [divmod(orbit.sat, PRN_SLOTS) for orbit in self._sky.orbits]
        self._delay_m = self._sky.group_delay_m + system_of(self._sky.sats) * _BEIDOU_BIAS_M
        self._delay_m[1:] += _SECOND_BAND_BIAS_M

    def subframes(self, tracked: Array, time_s: int) -> Iterator[bytes]:
        for index in np.flatnonzero(tracked).tolist():
            if words := subframe_words(self._sky.orbits[index], time_s):
                system, prn = self._ids[index]
                head = SFRBX_HEAD.pack(_GNSS_IDS[system], prn, 0, 0, len(words), index, 2)
                yield frame(SFRBX, head + struct.pack('<10I', *words))

    def measure(self, elapsed_s: Array) -> _Measured:
        motion = self._route.at(elapsed_s)
        ecef_m = self._origin_m + motion.antenna_m @ self._axes
        direct = self._sky.paths(elapsed_s, ecef_m, motion.antenna_mps @ self._axes)
        paths = self._canyon.trace(motion.along_m, motion.street, direct.direction)
        clock_m = np.reshape(_clock_s(elapsed_s), (-1, 1)) * LIGHT_MPS
        received = direct._replace(
            path_m=direct.path_m + (paths.detour_m + clock_m),
            rate_mps=direct.rate_mps + _CLOCK_DRIFT * LIGHT_MPS,
        )
        tracked = (paths.direct | paths.reflected) & (direct.direction[..., 2] > HORIZON)
        tracked[self._scenario.in_tunnel(elapsed_s)] = False
        loss_db = self._rng.uniform(*_REFLECTION_LOSS_DB, tracked.shape) * paths.reflected
        bands = [
            self._signals(band, received, paths, tracked, loss_db + band * _SECOND_BAND_LOSS_DB)
            for band in range(len(self._loops))
        ]
        heading_deg = np.degrees(np.arctan2(np.cos(motion.yaw_rad), np.sin(motion.yaw_rad)))
        vertical = to_vehicle(motion.attitude, axes_at(ecef_m)[:, 2] @ self._axes.T)
        tilt_deg = np.degrees(roll_and_pitch_rad(vertical)).round(3) + 0.0  # never -0.000
        angles_deg = np.column_stack([heading_deg, *tilt_deg])
        return _Measured(np.stack(bands, axis=-1), tracked, ecef_m, angles_deg)

    def _signals(
        self, band: int, received: DirectPaths, paths: Paths, tracked: Array, loss_db: Array
    ) -> Array:
        rng, shape, up = self._noise_rngs[band], tracked.shape, received.direction[..., 2]
        path_m, delay_m = received.path_m, received.ionosphere_m[band]
        cn0_dbhz = np.round(38 + 10 * up + rng.normal(0, 1, shape) - loss_db)
        factor = noise_factor(cn0_dbhz, up)
        noise = rng.logistic(0, 1, (3, *shape)) * factor
        cycles_per_m = self._sky.carrier_hz[band] / LIGHT_MPS
        locked = tracked if self._scenario.reflected_phase else tracked & paths.direct
        added_cycles, lock_s = self._loops[band].track(locked)
        if self._scenario.reflected_phase:
            added_cycles += multipath_cycles(paths.echo_m * cycles_per_m)
        signals = np.zeros(shape, RAWX_SIGNAL)
        signals['pr_mes'] = path_m + delay_m + self._delay_m[band] + noise[0] * _RANGE_NOISE_M
        phase_m = path_m - delay_m + noise[1] * _PHASE_NOISE_M
        signals['cp_mes'] = phase_m * cycles_per_m + added_cycles
        signals['do_mes'] = -(received.rate_mps + noise[2] * _RATE_NOISE_MPS) * cycles_per_m
        signals['gnss_id'] = [_GNSS_IDS[system] for system, _ in self._ids]
        signals['sv_id'] = [prn for _, prn in self._ids]
        signals['sig_id'] = [min(signals_of(system)[band].ublox_codes) for system, _ in self._ids]
        signals['cno'] = cn0_dbhz
        signals['pr_stdev'], signals['do_stdev'] = 5, 5
        signals['cp_stdev'] = np.minimum(factor, WORST_STDEV - 1)
        signals['locktime'] = np.minimum(1000 * lock_s, _MOST_LOCK_MS)
        signals['trk_stat'] = RANGE_VALID | PHASE_READY * locked
        return signals
