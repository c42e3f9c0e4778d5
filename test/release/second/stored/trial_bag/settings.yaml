/**:
  ros__parameters:
    imu.grade: "navigation"
    position.latitude: 60.0
