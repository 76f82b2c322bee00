# Every parameter of lqlc at its default. Copy this file and keep what you change.
/**:
  ros__parameters:
    # Loss of the per-epoch fix: logistic, least squares, or one-sided for reflections. Values: one
    # of lqlc, ls, nlos.
    estimator: lqlc

    # How the minimum is found; irls is the paper's Algorithm 1, and slower. Values: one of newton,
    # irls.
    solver: newton

    # Constellations to use. Values: a list of gps, beidou, galileo, glonass, qzss.
    constellations: [gps, beidou, galileo, glonass, qzss]

    # Logistic scale of GPS ranges, m. Values: a number from 0.01 to 1000.
    scale.gps: 1.0

    # Logistic scale of BeiDou ranges, m. Values: a number from 0.01 to 1000.
    scale.beidou: 1.0

    # Logistic scale of Galileo ranges, m. Values: a number from 0.01 to 1000.
    scale.galileo: 1.0

    # Logistic scale of GLONASS ranges, m. Values: a number from 0.01 to 1000.
    scale.glonass: 1.5

    # Logistic scale of QZSS ranges, m. Values: a number from 0.01 to 1000.
    scale.qzss: 1.0

    # cn0: the scale holds at 45 dB-Hz and grows as the signal weakens. constant: as in the paper.
    # Values: one of cn0, constant.
    scale_model: cn0

    # Use a second range of each satellite in the per-epoch fix. The filter uses all. Values: true
    # or false.
    second_band: false

    # A satellite with no range on L1, E1 or B1 enters the per-epoch fix with another. Values: true
    # or false.
    band_fallback: true

    # Lower satellites are left out. Values: a number from 0 to 90.
    elevation_mask_deg: 15.0

    # Weaker signals are left out. Values: a number from 0 to 60.
    cn0_mask_dbhz: 0.0

    # How often the consistency test may fail on fault-free ranges. Values: a number from 1e-09 to
    # 0.2.
    integrity.false_alarm: 0.001

    # How often the error may exceed the protection level. Values: a number from 1e-09 to 0.2.
    integrity.risk: 0.001

    # A fix whose protection level is larger, or missing, becomes no-fix. 0 turns this off. Values:
    # a number from 0 to 100000.
    integrity.alert_limit_m: 0.0

    # Run the filter in the node. Values: true or false.
    filter.enabled: true

    # Loss of the filter's range update. Values: one of lqlc, ls, nlos.
    filter.estimator: nlos

    # The filter claims no fix after this long without one. Values: a number from 0 to 120.
    filter.max_coast_s: 10.0

    # The RTCM 3 topic of a base station, live or in a bag. If empty, none is used. Read at start
    # only. Values: text.
    corrections.topic: ''

    # The base's antenna. If empty, from RTCM 1005 or 1006, or else the RINEX header. Values: [x, y,
    # z] in ECEF metres, near the Earth's surface.
    # corrections.base_ecef_m: []

    # If corrections.base_ecef_m is a marker, the antenna's height above it. Values: a number from 0
    # to 100.
    corrections.base_antenna_height_m: 0.0

    # Older corrections are not used. Values: a number from 0 to 600.
    corrections.max_age_s: 30.0

    # The wheels' speed and yaw rate, live or in a bag. If empty, none is used. Read at start only.
    # Values: text.
    odometry.topic: ''

    # Dead reckoning claims no position after this long without a fix. Values: a number from 0 to
    # 600.
    odometry.max_coast_s: 120.0

    # The former name of antenna.position_m, which holds if that is empty. Read at start only.
    # Values: [forward, left, up] in metres, each within 30.
    # odometry.lever_arm_m: []

    # The antenna in base_frame_id. If empty, from static TF, or else estimated. Read at start only.
    # Values: [forward, left, up] in metres, each within 30.
    # antenna.position_m: []

    # For imu.inertial. free: it flies, floats or walks. wheeled: it neither slides sideways nor
    # jumps. With odometry it is wheeled. Read at start only. Values: one of free, wheeled.
    vehicle.type: free

    # An IMU, live or in a bag. Without imu.inertial, its yaw rate replaces the odometry's. Read at
    # start only. Values: text.
    imu.topic: ''

    # Use all six axes of imu.topic, for attitude and through outages. Read at start only. Values:
    # true or false.
    imu.inertial: false

    # The IMU in base_frame_id. If empty, from static TF, or else estimated. Read at start only.
    # Values: [forward, left, up] in metres, each within 30.
    # imu.position_m: []

    # The IMU's attitude in base_frame_id, as in a URDF. If empty, from static TF. Read at start
    # only. Values: [roll, pitch, yaw] in degrees.
    # imu.mounting_deg: []

    # As Kalibr gives it, in rad/s per root hertz. 0: measured from the samples. Values: a number
    # from 0 to 10.
    imu.gyro_noise_density: 0.0

    # As Kalibr gives it, in rad/s² per root hertz. 0: a consumer IMU's. Values: a number from 0 to
    # 10.
    imu.gyro_random_walk: 0.0

    # As Kalibr gives it, in m/s² per root hertz. 0: measured from the samples. Values: a number
    # from 0 to 10.
    imu.accel_noise_density: 0.0

    # As Kalibr gives it, in m/s³ per root hertz. 0: a consumer IMU's. Values: a number from 0 to
    # 10.
    imu.accel_random_walk: 0.0

    # A second antenna's or a compass's heading, live or in a bag. If empty, none is used. Read at
    # start only. Values: text.
    heading.topic: ''

    # That sensor's axis from the vehicle's forward axis, clockwise seen from above. The vehicle's
    # heading is the sensor's minus this. Values: a number from -360 to 360.
    heading.offset_deg: 0.0

    # Compare the heading with the direction of travel. Turn this off for a vehicle that moves
    # sideways, such as a drone. Values: true or false.
    heading.check_course: true

    # How often the pose, the heading and TF are published, at most. 0: at every sample. Values: a
    # number from 0 to 10000.
    pose_rate_hz: 0.0

    # Publish map_frame_id to odom_frame_id on /tf. Needs odometry.topic, heading.topic or
    # imu.inertial. Read at start only. Values: true or false.
    publish_tf: false

    # That transform is dated ahead by this much, so that a lookup need not wait for it. Leave it at
    # 0 if odom_frame_id is the base frame. Read at start only. Values: a number from 0 to 2.
    tf_ahead_s: 0.0

    # Frame of the vehicle, whose motion the odometry gives. Read at start only. Values: text.
    base_frame_id: base_link

    # Frame in which the odometry starts. With none, base_frame_id. Read at start only. Values:
    # text.
    odom_frame_id: odom

    # Frame of the antenna. Values: text.
    frame_id: gps

    # Frame of the local east-north-up outputs. Values: text.
    map_frame_id: map

    # Origin of the local outputs. If empty, the first good fix, which is then set here. Values:
    # [latitude deg, longitude deg, ellipsoidal height m].
    # datum: []

    # The map has no height: z, and the vehicle's roll and pitch in it, are zero, as a costmap
    # expects. Read at start only. Values: true or false.
    flat_map: false

    # header: the driver's stamp, or arrival if it has none. arrival: the node's clock. gnss: UTC
    # from the satellites. Values: one of header, arrival, gnss.
    stamp_source: header

    # The receiver's output delay, taken off header and arrival stamps. Values: a number from 0 to
    # 2.
    stamp_latency_s: 0.0

    # Kind of input; auto takes the first that delivers. Read at start only. Values: one of auto,
    # ubx_stream, ublox_ubx_msgs, ublox_msgs, gnss_comm.
    input.type: auto

    # The RAWX or byte topic. If empty, it is found by type. Read at start only. Values: text.
    input.topic: ''

    # The SFRBX topic. If empty, the one that belongs to the RAWX topic. Read at start only. Values:
    # text.
    input.sfrbx_topic: ''

    # Silence after which the input counts as missing. Values: a number from 0.1 to 600.
    input.timeout_s: 3.0

    # Under overload, epochs that have waited this long are skipped. A computer that is too slow for
    # real time begins to shed work after a twentieth of it. Values: a number from 0.01 to 60.
    input.max_lag_s: 2.0

    # RINEX navigation files, UBX logs or bags to load at start. Read at start only. Values: a list
    # of texts.
    # nav_files: []

    # Keep the node's navigation data across restarts. Read at start only. Values: true or false.
    cache.enabled: true

    # If empty, lqlc/navigation.json under ROS_HOME. Read at start only. Values: text.
    cache.file: ''

    # Where the node keeps its datum and what it has learnt about the sensors, for its next run. If
    # empty, nothing is kept. Read at start only. Values: text.
    calibration.file: ''
