# A boat with a MEMS IMU and one GNSS antenna. See docs/one-antenna.md.
# If the receiver sends its velocity, name that with gnss_velocity_topic:= or --gnss-velocity-topic.
# Arms are from the IMU, in metres forward, to port and up. The antenna's is estimated if you leave it at zero.
/**:
  ros__parameters:
    imu.grade: mems
    imu.mount_rpy_deg: [0.0, 0.0, 0.0]   # [180.0, 0.0, 0.0] if it reads forward-right-down
    gnss.antenna_arm_m: [0.0, 0.0, 0.0]
    aligned.heading_sigma_deg: 5.0       # 3.0 with RTK or the velocity; 10.0 on plain fixes alone
    aligned.level_sigma_deg: 1.5

    output.point_m: [0.0, 0.0, 0.0]      # from the IMU to base_link
    output.publish_tf: true              # odom -> base_link,
    output.continuous: true              # which does not wait for north, and never stops or jumps
    output.map_frame_id: map             # map -> odom, from the first alignment on
    # output.datum: [54.3, 10.1, 40.0]   # the map's origin; without it, the first fix
