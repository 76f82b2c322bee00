# A mower or a field robot: wheels, perhaps an IMU, and Nav2. Copy this file, and pass it to
# robot.launch.xml as params_file. docs/walk-through.md explains each step.
/**:
  ros__parameters:
    # It neither slides sideways nor jumps.
    vehicle.type: wheeled
    # Costmaps expect the ground at z = 0, and a waypoint then needs no altitude.
    flat_map: true
    # Nav2's controllers wait only 0.1 s for map -> odom, and a small computer may need longer.
    tf_ahead_s: 0.3
    pose_rate_hz: 25.0

    # The antenna, forward, left and up of base_link in metres, if static TF has no frame `gps`.
    # antenna.position_m: [0.0, 0.0, 0.0]

    # Keep the map's origin and the sensors' calibration for the next run.
    # calibration.file: ~/.ros/lqlc/mower.json
