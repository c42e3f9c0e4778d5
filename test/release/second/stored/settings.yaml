/**:
  ros__parameters:
    imu.grade: "fog"
    position.latitude: 54.3
    position.longitude: 10.1
    position.height: 40.0
    position.max_speed_knots: 10.0
    imu.mount_rpy_deg: [180.0, 0.0, 0.0]
    velocity.mount_rpy_deg: [180.0, 0.0, 0.0]
    output.point_m: [20.0, 0.0, 5.0]
    output.publish_tf: true
    output.odom_frame_id: "sea"
    output.frame_id: "hull"
    output.rate_hz: 0.1
    aligned.heading_sigma_deg: 1.5
    aligned.level_sigma_deg: 0.1
    nmea.sentences: ["HDT", "THS", "ROT", "PASHR", "TSS1"]
    nmea.talker: "GP"
    nmea.baud: 115200
