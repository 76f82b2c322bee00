# A car or a van on roads, with wheel speed, an IMU or both. Copy this file, and pass it to
# robot.launch.xml as params_file.
/**:
  ros__parameters:
    # It neither slides sideways nor jumps.
    vehicle.type: wheeled
    # Among buildings, reflections only lengthen a range. This changes ~/fix, and not the filter.
    estimator: nlos
    # Long enough for most tunnels. The covariance says how far the position has drifted.
    odometry.max_coast_s: 300.0
    pose_rate_hz: 50.0

    # The antenna, forward, left and up of the middle of the rear axle in metres, if static TF has
    # no frame `gps`.
    # antenna.position_m: [0.0, 0.0, 0.0]

    # With no odom -> base_link on /tf or in the odometry, publish map -> base_link instead.
    # odom_frame_id: base_link

    # Keep the map's origin and the sensors' calibration for the next run.
    # calibration.file: ~/.ros/lqlc/car.json
