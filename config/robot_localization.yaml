# robot_localization on marine_align's heading. docs/vehicle.md gives the reasons.
ekf_node:
  ros__parameters:
    frequency: 30.0
    two_d_mode: false
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    # This one filter fuses GNSS and publishes odom -> base_link. If something else in the
    # vehicle publishes that, make this `map`.
    world_frame: odom

    imu0: imu/data
    imu0_config: [false, false, false,  # position
                  true,  true,  true,   # roll, pitch, yaw
                  false, false, false,  # velocity
                  true,  true,  true,   # rates
                  false, false, false]  # acceleration
    # Either of these would throw true north away.
    imu0_differential: false
    imu0_relative: false
    imu0_queue_size: 20

    odom0: odometry/gps
    odom0_config: [true,  true,  true,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    odom0_differential: false

navsat_transform:
  ros__parameters:
    frequency: 10.0
    # The heading is true, and yaw is zero at east.
    magnetic_declination_radians: 0.0
    yaw_offset: 0.0
    # Take the heading from imu/data, which is silent until it is right.
    use_odometry_yaw: false
    wait_for_datum: false
    # East-north-up at the first fix, like imu/data, rather than UTM's grid.
    use_local_cartesian: true
