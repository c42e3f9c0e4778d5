/**:
  ros__parameters:
    imu.grade: "navigation"
    imu.mount_rpy_deg: [0.0, 0.0, 0.0]
    imu.arm_m: [0.0, 0.0, 0.0]
    imu.gyro_unit: "rad/s"
    imu.accel_unit: "m/s^2"
    imu.sampling: "mean"
    gnss.antenna_arm_m: [0.0, 0.0, 0.0]
    coarse.method: "auto"
    fine.method: "self_tuning"
    output.rate_hz: 0.2
    output.frame_id: "base_link"
    aligned.heading_sigma_deg: 0.5
    aligned.level_sigma_deg: 0.05
    nmea.rate_hz: 10.0
    nmea.udp_host: "127.0.0.1"
    nmea.udp_port: 0
    position.latitude: 54.3
    position.longitude: 10.1
    position.height: 0.0
    imu.gyro_bias_deg_per_h: 0.01
    imu.gyro_noise_deg_per_sqrt_h: 0.001
    imu.accel_bias_ug: 50.0
    imu.accel_noise_ug_per_sqrt_hz: 10.0
    imu.gyro_scale_ppm: 20.0
    coarse.duration_s: 60.0
