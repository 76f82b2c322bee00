# A drone or a boat: an IMU, perhaps a second antenna, and no wheels. Copy this file, and pass it
# to robot.launch.xml as params_file, with odom_topic:=none and imu_inertial:=true.
/**:
  ros__parameters:
    # It may move sideways and up, and face one way while it travels another.
    vehicle.type: free
    heading.check_course: false
    # There is no odometry, so the node publishes map -> base_link.
    odom_frame_id: base_link
    # An IMU alone drifts by tens of metres in half a minute.
    odometry.max_coast_s: 30.0
    pose_rate_hz: 50.0

    # For a boat with Nav2, whose costmaps expect the water at z = 0.
    # flat_map: true

    # The antenna and the IMU, forward, left and up of base_link in metres, if static TF lacks them.
    # antenna.position_m: [0.0, 0.0, 0.0]
    # imu.position_m: [0.0, 0.0, 0.0]

    # Keep the map's origin and the sensors' calibration for the next run.
    # calibration.file: ~/.ros/lqlc/drone.json
