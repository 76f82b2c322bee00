# An EKF for map -> odom from wheel speed, an IMU and lqlc. Something else must publish
# odom -> base_link, and base_link -> gps for the antenna.
# Each *_config lists x y z, roll pitch yaw, their rates, and linear acceleration.
/**/ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    # Without this it reports a false error, "No events recorded".
    print_diagnostics: true
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map
    # A fix arrives later than the odometry of the same instant.
    smooth_lagged_data: true
    history_length: 1.0

    odom0: odom
    odom0_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]
    odom1: odometry/gps
    odom1_config: [true, true, false, false, false, false,
                   false, false, false, false, false, false,
                   false, false, false]
    imu0: imu/data
    imu0_config: [false, false, false, false, false, true,
                  false, false, false, false, false, true,
                  false, false, false]

/**/navsat_transform:
  ros__parameters:
    frequency: 30.0
    delay: 3.0
    # Anything but 0 turns this map against lqlc's. Correct the yaw in the IMU's driver instead.
    magnetic_declination_radians: 0.0
    yaw_offset: 0.0
    zero_altitude: true
    use_odometry_yaw: false
    publish_filtered_gps: true
    # datum_relay gives it lqlc's datum. To pin the map, set lqlc's `datum` parameter.
    wait_for_datum: false
