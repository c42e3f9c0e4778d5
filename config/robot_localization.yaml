# robot_localization on marine_align's outputs, with the frames of REP 105.
# docs/stack.md gives the reasons.

# odom -> base_link. It is given no position, so it drifts slowly. It stops while we are not aligned.
ekf_odom:
  ros__parameters:
    frequency: 30.0
    # Fall silent when marine_align does. Otherwise the filter goes on rolling at its last rate.
    sensor_timeout: 3600.0
    print_diagnostics: true  # Without it, the filter reports ERROR for ever.
    two_d_mode: false
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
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

    odom0: alignment/odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  true,
                   false, false, false,
                   false, false, false]
    odom0_queue_size: 20

# map -> odom, and odometry/filtered. The same inputs, and the fixes.
ekf_node:
  ros__parameters:
    frequency: 30.0
    # Fall silent when marine_align does. Otherwise the filter goes on rolling at its last rate.
    sensor_timeout: 3600.0
    print_diagnostics: true  # Without it, the filter reports ERROR for ever.
    two_d_mode: false
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    imu0: imu/data
    imu0_config: [false, false, false,
                  true,  true,  true,
                  false, false, false,
                  true,  true,  true,
                  false, false, false]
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

    # Not its pose: that is in odom, and would come in through this filter's own transform.
    odom1: alignment/odometry
    odom1_config: [false, false, false,
                   false, false, false,
                   true,  true,  true,
                   false, false, false,
                   false, false, false]
    odom1_queue_size: 20

navsat_transform:
  ros__parameters:
    frequency: 10.0
    # The heading is true, and yaw is zero at east. The node itself allows for the angle between
    # true north and UTM's grid.
    magnetic_declination_radians: 0.0
    yaw_offset: 0.0
    # The node turns map by the difference between the filter's yaw and the IMU's. With one
    # message for both, map is east-north-up even if the vessel is turning at that moment.
    use_odometry_yaw: true
    wait_for_datum: false
    # With true, 3.5.4 (Humble) mixes local and UTM coordinates.
    use_local_cartesian: false
