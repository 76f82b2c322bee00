# An EKF for map -> odom from wheel speed, an IMU and lqlc. Something else must publish
# odom -> base_link, and base_link -> gps for the antenna.
# Each *_config lists x y z, roll pitch yaw, their rates, and linear acceleration.
/**/ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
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
    # Set these two so that the IMU's yaw is zero toward true east.
    magnetic_declination_radians: 0.0
    yaw_offset: 0.0
    zero_altitude: true
    use_odometry_yaw: false
    publish_filtered_gps: true
    # Without a datum the map is tied to one early fix. To pin it, set this to true and add
    # datum: [latitude, longitude, yaw].
    wait_for_datum: false
