/**:
  ros__parameters:
    imu.grade: "fog"
    imu.mount_rpy_deg: [180.0, 0.0, 0.0]
    velocity.mount_rpy_deg: [179.751, 0.022, 0.0]
    heading.offset_deg: 2.0
    output.point_m: [20.0, 0.0, 5.0]
    output.rate_hz: 0.1
    aligned.heading_sigma_deg: 1.5
    aligned.level_sigma_deg: 0.1
    velocity.mount_sigma_deg: [0.19, 0.085, 1.0]
    velocity.lag_s: -0.0043
    velocity.lag_sigma_s: 0.0061
