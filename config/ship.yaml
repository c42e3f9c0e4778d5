# A ship with a fibre-optic or ring-laser IMU, and GNSS. See docs/ship.md.
# Arms are from the IMU, in metres forward, to port and up. An aid's arm that is left at zero is estimated.
/**:
  ros__parameters:
    imu.grade: navigation                # fog for gyro biases near 0.1 deg/h, with the limit below
    # aligned.heading_sigma_deg: 1.0
    imu.mount_rpy_deg: [0.0, 0.0, 0.0]   # Survey its yaw, since no data can show an error in it.
    gnss.antenna_arm_m: [0.0, 0.0, 0.0]
    output.point_m: [0.0, 0.0, 0.0]      # to the point whose heave and position you want
    # output.publish_tf: true            # odom -> base_link; see docs/stack.md
    # position.latitude: 54.3            # needed only if there are no fixes
    # nmea.udp_port: 10110               # for an autopilot or a chart plotter
