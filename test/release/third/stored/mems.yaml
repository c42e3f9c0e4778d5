/**:
  ros__parameters:
    imu.grade: "mems"
    imu.mount_rpy_deg: [180.0, 0.0, 0.0]
    heading.offset_deg: 2.0
    aligned.heading_sigma_deg: 1.5
    aligned.level_sigma_deg: 0.5
