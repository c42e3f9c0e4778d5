# An AUV with a navigation-grade IMU, a DVL and a depth gauge. See docs/auv.md.
# Name each aid: velocity_topic:=, depth_topic:= and, with a USBL, acoustic_topic:=.
# Arms are from the IMU, in metres forward, to port and up. An aid's arm that is left at zero is estimated.
/**:
  ros__parameters:
    imu.grade: navigation                     # With mems, the odometry flows even with no north.
    imu.mount_rpy_deg: [0.0, 0.0, 0.0]
    gnss.antenna_arm_m: [0.0, 0.0, 0.0]
    velocity.arm_m: [0.0, 0.0, 0.0]
    velocity.mount_rpy_deg: [0.0, 0.0, 0.0]   # [180.0, 0.0, 0.0] if it reads forward-right-down
    depth.arm_m: [0.0, 0.0, 0.0]
    acoustic.arm_m: [0.0, 0.0, 0.0]
    aligned.heading_sigma_deg: 0.5            # The sigma grows on a dive with no fixes.

    output.publish_tf: true                   # odom -> base_link,
    output.continuous: true                   # which does not wait for north, and never stops or jumps
    # state.file: ~/.ros/marine_align.json    # to go on after a restart at depth
