# SPDX-License-Identifier: Apache-2.0
"""Every parameter once: name, type, default, range and description."""

from dataclasses import dataclass
from typing import Any

from lqlc_ros.errors import SettingsError
from lqlc_ros.gnss.satellites import SYSTEM_NAMES
from lqlc_ros.parameters import ParameterSet, at_start, parameter

ESTIMATORS = ('lqlc', 'ls', 'nlos')
_SCALE_LIMITS_M = (0.01, 1000.0)


def _scale(default_m: float, name: str) -> Any:
    return parameter(default_m, f'Logistic scale of {name} ranges, m.', limits=_SCALE_LIMITS_M)


def _noise(unit: str) -> Any:
    return parameter(0.0, f'As Kalibr gives it, in {unit}.', limits=(0.0, 10.0))


@dataclass(frozen=True)
class Settings(ParameterSet):
    """The parameters of the node and the command line; `scale.gps` is `scale_gps` here."""

    estimator: str = parameter(
        'lqlc',
        'Loss of the per-epoch fix: logistic, least squares, or one-sided for reflections.',
        choices=ESTIMATORS,
    )
    solver: str = parameter(
        'newton',
        "How the minimum is found; irls is the paper's Algorithm 1, and slower.",
        choices=('newton', 'irls'),
    )
    constellations: tuple[str, ...] = parameter(
        SYSTEM_NAMES, 'Constellations to use.', choices=SYSTEM_NAMES
    )
    scale_gps: float = _scale(1.0, 'GPS')
    scale_beidou: float = _scale(1.0, 'BeiDou')
    scale_galileo: float = _scale(1.0, 'Galileo')
    # Half the chip rate, a delay that differs by channel, and coarser clocks.
    scale_glonass: float = _scale(1.5, 'GLONASS')
    scale_qzss: float = _scale(1.0, 'QZSS')
    scale_model: str = parameter(
        'cn0',
        'cn0: the scale holds at 45 dB-Hz and grows as the signal weakens. '
        'constant: as in the paper.',
        choices=('cn0', 'constant'),
    )
    second_band: bool = parameter(
        False, 'Use a second range of each satellite in the per-epoch fix. The filter uses all.'
    )
    band_fallback: bool = parameter(
        True, 'A satellite with no range on L1, E1 or B1 enters the per-epoch fix with another.'
    )
    elevation_mask_deg: float = parameter(
        15.0, 'Lower satellites are left out.', limits=(0.0, 90.0)
    )
    cn0_mask_dbhz: float = parameter(0.0, 'Weaker signals are left out.', limits=(0.0, 60.0))
    integrity_false_alarm: float = parameter(
        1e-3, 'How often the consistency test may fail on fault-free ranges.', limits=(1e-9, 0.2)
    )
    integrity_risk: float = parameter(
        1e-3, 'How often the error may exceed the protection level.', limits=(1e-9, 0.2)
    )
    integrity_alert_limit_m: float = parameter(
        0.0,
        'A fix whose protection level is larger, or missing, becomes no-fix. 0 turns this off.',
        limits=(0.0, 1e5),
    )
    filter_enabled: bool = parameter(True, 'Run the filter in the node.')
    filter_estimator: str = parameter(
        'nlos', "Loss of the filter's range update.", choices=ESTIMATORS
    )
    filter_max_coast_s: float = parameter(
        10.0, 'The filter claims no fix after this long without one.', limits=(0.0, 120.0)
    )
    corrections_topic: str = at_start(
        '', 'The RTCM 3 topic of a base station, live or in a bag. If empty, none is used.'
    )
    corrections_base_ecef_m: tuple[float, ...] = parameter(
        (),
        "The base's antenna. If empty, from RTCM 1005 or 1006, or else the RINEX header.",
    )
    corrections_base_antenna_height_m: float = parameter(
        0.0, "If corrections.base_ecef_m is a marker, the antenna's height above it.",
        limits=(0.0, 100.0),
    )  # fmt: skip
    corrections_max_age_s: float = parameter(
        30.0, 'Older corrections are not used.', limits=(0.0, 600.0)
    )
    odometry_topic: str = at_start(
        '', "The wheels' speed and yaw rate, live or in a bag. If empty, none is used."
    )
    odometry_max_coast_s: float = parameter(
        120.0, 'Dead reckoning claims no position after this long without a fix.',
        limits=(0.0, 600.0),
    )  # fmt: skip
    odometry_lever_arm_m: tuple[float, ...] = at_start(
        (), 'The former name of antenna.position_m, which holds if that is empty.'
    )
    antenna_position_m: tuple[float, ...] = at_start(
        (), 'The antenna in base_frame_id. If empty, from static TF, or else estimated.'
    )
    vehicle_type: str = at_start(
        'free',
        'For imu.inertial. free: it flies, floats or walks. wheeled: it neither slides sideways '
        'nor jumps. With odometry it is wheeled.',
        choices=('free', 'wheeled'),
    )
    imu_topic: str = at_start(
        '', "An IMU, live or in a bag. Without imu.inertial, its yaw rate replaces the odometry's."
    )
    imu_inertial: bool = at_start(
        False, 'Use all six axes of imu.topic, for attitude and through outages.'
    )
    imu_position_m: tuple[float, ...] = at_start(
        (), 'The IMU in base_frame_id. If empty, from static TF, or else estimated.'
    )
    imu_mounting_deg: tuple[float, ...] = at_start(
        (), "The IMU's attitude in base_frame_id, as in a URDF. If empty, from static TF."
    )
    imu_gyro_noise_density: float = _noise('rad/s per root hertz. 0: measured from the samples')
    imu_gyro_random_walk: float = _noise("rad/s² per root hertz. 0: a consumer IMU's")
    imu_accel_noise_density: float = _noise('m/s² per root hertz. 0: measured from the samples')
    imu_accel_random_walk: float = _noise("m/s³ per root hertz. 0: a consumer IMU's")
    heading_topic: str = at_start(
        '', "A second antenna's or a compass's heading, live or in a bag. If empty, none is used."
    )
    heading_offset_deg: float = parameter(
        0.0,
        "That sensor's axis from the vehicle's forward axis, clockwise seen from above. "
        "The vehicle's heading is the sensor's minus this.",
        limits=(-360.0, 360.0),
    )
    heading_check_course: bool = parameter(
        True,
        'Compare the heading with the direction of travel. Turn this off for a vehicle that moves '
        'sideways, such as a drone.',
    )
    pose_rate_hz: float = parameter(
        0.0, 'How often the pose, the heading and TF are published, at most. 0: at every sample.',
        limits=(0.0, 10_000.0),
    )  # fmt: skip
    publish_tf: bool = at_start(
        False,
        'Publish map_frame_id to odom_frame_id on /tf. Needs odometry.topic, heading.topic or '
        'imu.inertial.',
    )
    tf_ahead_s: float = at_start(
        0.0,
        'That transform is dated ahead by this much, so that a lookup need not wait for it. '
        'Leave it at 0 if odom_frame_id is the base frame.',
        limits=(0.0, 2.0),
    )
    base_frame_id: str = at_start(
        'base_link', 'Frame of the vehicle, whose motion the odometry gives.'
    )
    odom_frame_id: str = at_start(
        'odom', 'Frame in which the odometry starts. With none, base_frame_id.'
    )
    frame_id: str = parameter('gps', 'Frame of the antenna.')
    map_frame_id: str = parameter('map', 'Frame of the local east-north-up outputs.')
    datum: tuple[float, ...] = parameter(
        (), 'Origin of the local outputs. If empty, the first good fix, which is then set here.'
    )
    flat_map: bool = at_start(
        False,
        "The map has no height: z, and the vehicle's roll and pitch in it, are zero, as a "
        'costmap expects.',
    )
    stamp_source: str = parameter(
        'header',
        "header: the driver's stamp, or arrival if it has none. arrival: the node's clock. "
        'gnss: UTC from the satellites.',
        choices=('header', 'arrival', 'gnss'),
    )
    stamp_latency_s: float = parameter(
        0.0, "The receiver's output delay, taken off header and arrival stamps.", limits=(0.0, 2.0)
    )
    input_type: str = at_start(
        'auto',
        'Kind of input; auto takes the first that delivers.',
        choices=('auto', 'ubx_stream', 'ublox_ubx_msgs', 'ublox_msgs', 'gnss_comm'),
    )
    input_topic: str = at_start('', 'The RAWX or byte topic. If empty, it is found by type.')
    input_sfrbx_topic: str = at_start(
        '', 'The SFRBX topic. If empty, the one that belongs to the RAWX topic.'
    )
    input_timeout_s: float = parameter(
        3.0, 'Silence after which the input counts as missing.', limits=(0.1, 600.0)
    )
    input_max_lag_s: float = parameter(
        2.0,
        'Under overload, epochs that have waited this long are skipped. A computer that is too '
        'slow for real time begins to shed work after a twentieth of it.',
        limits=(0.01, 60.0),
    )
    nav_files: tuple[str, ...] = at_start(
        (), 'RINEX navigation files, UBX logs or bags to load at start.'
    )
    cache_enabled: bool = at_start(True, "Keep the node's navigation data across restarts.")
    cache_file: str = at_start('', 'If empty, lqlc/navigation.json under ROS_HOME.')
    calibration_file: str = at_start(
        '',
        'Where the node keeps its datum and what it has learnt about the sensors, for its next '
        'run. If empty, nothing is kept.',
    )

    @property
    def scales_m(self) -> tuple[float, ...]:
        """The scales in the order of `System`."""
        return tuple(getattr(self, f'scale_{name}') for name in SYSTEM_NAMES)

    @property
    def lever_arm_m(self) -> tuple[float, ...]:
        """The antenna in the base frame, under either name; empty if neither is set."""
        return self.antenna_position_m or self.odometry_lever_arm_m

    @property
    def has_vehicle_topic(self) -> bool:
        """Whether a topic is named from which the vehicle can get a pose."""
        return bool(self.odometry_topic or self.heading_topic or self.inertial_topic)

    @property
    def inertial_topic(self) -> str:
        """The IMU's topic, if all six axes are used."""
        return self.imu_topic if self.imu_inertial else ''

    def conflicts(self) -> list[str]:
        """Word a warning for each parameter that another one overrules."""
        if self.odometry_lever_arm_m in ((), self.lever_arm_m):
            return []
        return [
            f'antenna.position_m is {list(self.antenna_position_m)} and its former name, '
            f'odometry.lever_arm_m, is {list(self.odometry_lever_arm_m)}. The first is used; '
            'remove the second'
        ]


@dataclass(frozen=True)
class SourceSettings(ParameterSet):
    """The parameters of `ubx_source`."""

    file: str = at_start('', 'A UBX log to replay. Set one of file, port and tcp.')
    port: str = at_start('', 'A serial device, such as /dev/ttyACM0.')
    tcp: str = at_start('', 'A server that passes the receiver through, as host:port.')
    rtcm: bool = at_start(
        False, "The source is a base station's RTCM 3: only listen, and publish on rtcm_stream."
    )
    corrections_topic: str = at_start('', 'An RTCM 3 topic to pass on to the receiver.')
    rate: float = at_start(
        1.0, 'Replay speed, as a multiple of real time.', limits=(0.01, 10_000.0)
    )
    loop: bool = at_start(False, 'Replay the log again and again, instead of ending with it.')
    wait_for_subscriber: bool = at_start(True, 'Hold a replay until something subscribes.')
    baud: int = at_start(
        38_400, "The receiver's baud rate; ignored on USB.", limits=(1200, 4_000_000)
    )
    configure: bool = at_start(
        True, "Turn on RAWX, SFRBX, NAV-PVT, MON-RF and the rate, in the receiver's RAM."
    )
    measurement_rate_hz: float = at_start(
        1.0, 'Epochs per second to configure.', limits=(0.1, 25.0)
    )
    keep_nmea: bool = at_start(False, 'Leave NMEA on, even on a UART that is too slow for it.')
    interface: str = at_start(
        'auto',
        "The receiver's own port; auto is usb for a u-blox ttyACM device, else uart1.",
        choices=('auto', 'usb', 'uart1', 'uart2'),
    )
    timeout_s: float = at_start(
        4.0, 'Reconnect, or configure again, when an epoch is this late.', limits=(0.1, 600.0)
    )

    def __post_init__(self) -> None:
        """Check each value, and the address."""
        super().__post_init__()
        host, _, number = self.tcp.rpartition(':')
        if self.tcp and not (host and number.isdecimal() and 0 < int(number) < 65_536):
            raise SettingsError(f"tcp must be host:port, not '{self.tcp}'")
        if self.corrections_topic and (self.file or self.rtcm):
            raise SettingsError(
                'corrections.topic is passed on to a receiver, so it goes with neither file nor '
                'rtcm. Set it on the lqlc node instead'
            )

    @property
    def address(self) -> tuple[str, int]:
        """The host and port in `tcp`."""
        host, _, number = self.tcp.removeprefix('tcp://').rpartition(':')
        return host.strip('[]'), int(number)


@dataclass(frozen=True)
class RelaySettings(ParameterSet):
    """The parameters of `datum_relay`."""

    fix_topic: str = at_start(
        'lqlc/fix', 'The topic that navsat_transform reads; it names our node.'
    )
    navsat_node: str = at_start('navsat_transform', "The name of navsat_transform's node.")


@dataclass(frozen=True)
class RobotSettings(ParameterSet):
    """The parameters of `simulated_robot`."""

    seed: int = at_start(0, 'Decides the first heading, the sky and all errors.', limits=(0, 10**9))
    measurement_rate_hz: float = at_start(5.0, 'Epochs per second.', limits=(1.0, 10.0))
    open_sky: bool = at_start(True, 'If false, the robot is in a street between tall buildings.')


PARAMETERS = Settings.parameters()
