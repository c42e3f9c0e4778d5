# A small ROV with a MEMS IMU, a magnetometer, a DVL and a depth gauge. See docs/rov.md.
# Name their topics with magnetometer_topic:=, velocity_topic:= and depth_topic:=.
# Arms are from the IMU, in metres forward, to port and up. An aid's arm that is left at zero is estimated.
/**:
  ros__parameters:
    imu.grade: mems
    imu.mount_rpy_deg: [0.0, 0.0, 0.0]        # [180.0, 0.0, 0.0] if it reads forward-right-down
    # magnetometer.mount_rpy_deg: [0.0, 0.0, 0.0]   # only if its axes are not the IMU's
    velocity.mount_rpy_deg: [0.0, 0.0, 0.0]   # [180.0, 0.0, 0.0] for a Water Linked DVL
    depth.density_kg_per_m3: 1025.0           # 1000.0 in fresh water
    aligned.heading_sigma_deg: 5.0
    aligned.level_sigma_deg: 1.5

    # With no GNSS at the surface, the magnetometer needs a rough position:
    # position.latitude: 63.4
    # position.longitude: 10.4
    # state.file: /var/lib/marine_align/rov.json   # keeps the magnetometer's calibration from dive to dive
