# A boat with a MEMS IMU and a two-antenna receiver. See docs/two-antennas.md.
# Name the receiver's heading with heading_topic:= or --heading.
# Arms are from the IMU, in metres forward, to port and up. An aid's arm that is left at zero is estimated.
/**:
  ros__parameters:
    imu.grade: mems
    imu.mount_rpy_deg: [0.0, 0.0, 0.0]   # [180.0, 0.0, 0.0] if it reads forward-right-down
    gnss.antenna_arm_m: [0.0, 0.0, 0.0]
    heading.offset_deg: 0.0              # 90.0 if the second antenna is to starboard of the first
    heading.convention: enu              # compass if the driver sends a clockwise heading as yaw
    aligned.heading_sigma_deg: 1.0       # The default limits suit a gyrocompass.
    aligned.level_sigma_deg: 0.3
