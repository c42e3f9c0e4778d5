# An AUV with a fibre-optic IMU, a DVL and a depth gauge. See docs/dive.md.
# Name each aid: velocity_topic:=, depth_topic:= and, with a USBL, acoustic_topic:=.
# Arms are from the IMU, in metres forward, to port and up. Zeros are estimated under way.
/**:
  ros__parameters:
    imu.grade: navigation                     # With mems and no heading, only the odometry goes out.
    imu.mount_rpy_deg: [0.0, 0.0, 0.0]
    gnss.antenna_arm_m: [0.0, 0.0, 0.0]
    velocity.arm_m: [0.0, 0.0, 0.0]
    velocity.mount_rpy_deg: [0.0, 0.0, 0.0]   # [180.0, 0.0, 0.0] if it reads forward-right-down
    depth.arm_m: [0.0, 0.0, 0.0]
    acoustic.arm_m: [0.0, 0.0, 0.0]
    aligned.heading_sigma_deg: 0.5            # A dive without fixes needs this room.

    output.publish_tf: true                   # odom -> base_link,
    output.continuous: true                   # which does not wait for north, and never stops or jumps
    # state.file: ~/.ros/marine_align.json    # to go on after a restart at depth
