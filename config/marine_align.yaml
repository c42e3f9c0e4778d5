# Every setting, at its default. This one file serves both
#   ros2 launch marine_align align.launch.py params_file:=marine_align.yaml
#   marine-align replay RECORDING --config marine_align.yaml
# A line that is commented out is a setting with no default.
/**:
  ros__parameters:

    # ---- position
    # Degrees north, or as on a chart: 45 30.5 N. Used when there is no fix; it is enough alone.
    # Takes a number from -89 to 89.
    # position.latitude:
    # Degrees east, or as on a chart. Takes a number from -180 to 360.
    # position.longitude:
    # Metres above the ellipsoid. Takes a number from -12000 to 10000.
    # position.height:
    # With neither fixes nor a log, the fastest that the vessel may be going; 0 means at a
    # berth. Takes a number from 0 to 100.
    position.max_speed_knots: 0.0

    # ---- imu
    # Preset for the data-sheet figures. Takes one of navigation, fog, tactical, mems.
    imu.grade: "navigation"
    # Gyro bias at turn-on, 1 sigma; unset takes the grade's. Takes a number from 0 to 100000.
    # imu.gyro_bias_deg_per_h:
    # Angle random walk, 1 sigma; unset takes the grade's. Takes a number from 0 to 100.
    # imu.gyro_noise_deg_per_sqrt_h:
    # Accelerometer bias at turn-on, 1 sigma; unset takes the grade's. Takes a number from 0 to
    # 100000.
    # imu.accel_bias_ug:
    # Accelerometer noise, 1 sigma; unset takes the grade's. Takes a number from 0 to 100000.
    # imu.accel_noise_ug_per_sqrt_hz:
    # Gyro scale-factor error, 1 sigma; unset takes the grade's. Takes a number from 0 to
    # 100000.
    # imu.gyro_scale_ppm:
    # The IMU's axes in the vessel's, as in a URDF; [180, 0, 0] for forward-right-down. Takes
    # three numbers from -360 to 360.
    imu.mount_rpy_deg: [0.0, 0.0, 0.0]
    # From the centre of motion to the IMU, vessel axes. self_tuning estimates it. Takes three
    # numbers from -300 to 300.
    imu.arm_m: [0.0, 0.0, 0.0]
    # rad and deg are increments. Takes one of rad/s, deg/s, deg/h, rad, deg.
    imu.gyro_unit: "rad/s"
    # m/s is an increment. Takes one of m/s^2, g, m/s.
    imu.accel_unit: "m/s^2"
    # A sample is the mean over the interval that ends at its stamp, or a point value. Takes one
    # of mean, instant.
    imu.sampling: "mean"
    # Wander of the gyro bias in 200 s, 1 sigma; unset takes the grade's. Takes a number from 0
    # to 1000.
    # imu.gyro_stability_deg_per_h:
    # Wander of the accelerometer bias in 200 s, 1 sigma; unset takes the grade's. Takes a
    # number from 0 to 10000.
    # imu.accel_stability_ug:
    # Where the gyros clip; unset is seen from the samples. Takes a number from 1 to 100000.
    # imu.gyro_range_deg_per_s:
    # Where the accelerometers clip; unset is seen from the samples. Takes a number from 1.1 to
    # 1000.
    # imu.accel_range_g:

    # ---- gnss
    # From the IMU to the antenna, vessel axes. Takes three numbers from -300 to 300.
    gnss.antenna_arm_m: [0.0, 0.0, 0.0]
    # The arm's sigma. Unset, it is 0.03 or 2.5 % of its length if the arm is given, and else
    # 15. Takes three numbers from 1e-06 to 300.
    # gnss.antenna_arm_sigma_m:
    # By how much the readings are stamped late. Takes a number from -3 to 3.
    gnss.lag_s: 0.0
    # The lag's sigma. Unset, it is 0.03 if the lag is given, and else 0.3. Takes a number from
    # 1e-06 to 3.
    # gnss.lag_sigma_s:

    # ---- turntable
    # A rotary IMU's joint names, outermost first. Takes a list of names.
    # turntable.joints:
    # Each joint's axis, in vessel axes at zero angles. Takes a list of x, y, z, +x, +y, +z, -x,
    # -y, -z.
    # turntable.axes:

    # ---- coarse
    # auto is least_squares, or circle while the latitude is unknown. Takes one of auto,
    # least_squares, velocity, position, horizontal, circle, static.
    coarse.method: "auto"
    # How long coarse alignment listens; unset takes the method's own. Takes a number from 10 to
    # 7200.
    # coarse.duration_s:

    # ---- fine
    # none carries the coarse result forward. Takes one of self_tuning, kf, vckf, nakf, akf,
    # sage_husa, ghf, none.
    fine.method: "self_tuning"

    # ---- output
    # Rate of imu/data, the odometry and the heave; 0 means every sample. Takes a number from 0
    # to 5000.
    output.rate_hz: 50.0
    # The vessel's frame: of the odometry, and of imu/data when a mount or turntable is set.
    # Takes text.
    output.frame_id: "base_link"
    # The odometry's world frame. Takes text.
    output.odom_frame_id: "odom"
    # From the IMU to the point whose heave, velocity and position go out, vessel axes. Takes
    # three numbers from -300 to 300.
    output.point_m: [0.0, 0.0, 0.0]
    # Broadcast the odometry's transform. Takes true or false.
    output.publish_tf: false
    # Let out the heave, and sentences that need no heading, once the level is within its limit.
    # Takes true or false.
    output.without_heading: false
    # Publish the odometry and its transform from the moment that level is known, with no jump
    # and no pause, and alignment/fix whenever the position is known. Takes true or false.
    output.continuous: false
    # Also publish the transform from this frame to the odometry's; needs output.publish_tf.
    # Takes text.
    # output.map_frame_id:
    # The map's origin: degrees north, degrees east and metres above the ellipsoid; unset is the
    # first fix. Takes three numbers from -12000 to 10000.
    # output.datum:

    # ---- aligned
    # Aligned needs a heading sigma below this. Takes a number from 0.0001 to 30.
    aligned.heading_sigma_deg: 0.25
    # Aligned needs pitch and roll sigmas below this. Takes a number from 1e-05 to 10.
    aligned.level_sigma_deg: 0.05

    # ---- nmea
    # Rate of the sentences; 0 sends none. For more feeds, nmea2, nmea3 and nmea4 have all of
    # nmea's settings. Takes a number from 0 to 100.
    nmea.rate_hz: 10.0
    # IP address that UDP sentences go to. Takes text.
    nmea.udp_host: "127.0.0.1"
    # UDP port for the sentences; 0 sends no UDP. Takes a whole number from 0 to 65535.
    nmea.udp_port: 0
    # Which sentences to send, in this order. Takes a list of HDT, THS, ROT, PASHR, TSS1, GGA,
    # RMC, VTG, ZDA, KMB, EM3000.
    nmea.sentences: ["HDT", "THS", "ROT"]
    # The two letters before a sentence's name; HE is a gyrocompass, IN an INS. Takes text.
    nmea.talker: "HE"
    # A serial device for the sentences, such as /dev/ttyUSB0. Takes text.
    # nmea.serial_port:
    # The serial port's speed; 8 data bits, no parity, 1 stop bit. Takes a whole number from 300
    # to 4e+06.
    nmea.baud: 38400
    # Which way PASHR's heave is positive; WASSP takes up. Takes one of down, up.
    nmea.pashr_heave: "down"
    # The geoid's height above the ellipsoid, for GGA; with 0 its altitude is above the
    # ellipsoid. Takes a number from -120 to 120.
    nmea.geoid_separation_m: 0.0
    # false leaves GGA's geoid separation empty, so that gpsd does not take 0 for the truth.
    # Takes true or false.
    nmea.gga_separation: true
    # The number of satellites that GGA claims, as some readers take no fix without one. Takes a
    # whole number from 0 to 99.
    nmea.gga_satellites: 12
    # From the IMU to the point that this feed describes, vessel axes; unset is output.point_m.
    # Takes three numbers from -300 to 300.
    # nmea.point_m:

    # ---- velocity
    # What the log measures its velocity against. Takes one of ground, water.
    velocity.reference: "ground"
    # The log's axes in the vessel's, to within about 2 degrees; [180, 0, 0] for forward-right-
    # down. Takes three numbers from -360 to 360.
    velocity.mount_rpy_deg: [0.0, 0.0, 0.0]
    # From the IMU to the log, vessel axes. self_tuning estimates it. Takes three numbers from
    # -300 to 300.
    velocity.arm_m: [0.0, 0.0, 0.0]
    # The mount's sigma, about the log's axes; unset is 1. Takes three numbers from 1e-06 to 10.
    # velocity.mount_sigma_deg:
    # The arm's sigma. Unset, it is 0.03 or 2.5 % of its length if the arm is given, and else
    # 15. Takes three numbers from 1e-06 to 300.
    # velocity.arm_sigma_m:
    # A reading over the true velocity. Takes a number from 0.5 to 2.
    velocity.scale: 1.0
    # The scale's sigma. Unset, it is 0.003 if the scale is given, and else 0.01, or 0.04 with a
    # MEMS IMU. Takes a number from 1e-06 to 0.2.
    # velocity.scale_sigma:
    # By how much the readings are stamped late. Takes a number from -3 to 3.
    velocity.lag_s: 0.0
    # The lag's sigma. Unset, it is 0.03 if the lag is given, and else 0.3. Takes a number from
    # 1e-06 to 3.
    # velocity.lag_sigma_s:

    # ---- frames
    # Read each mount and arm that is all zeros from /tf_static. Takes true or false.
    frames.from_tf: false

    # ---- heading
    # compass is for a driver that puts the clockwise heading into the yaw, and ublox_2_3 for
    # ublox_gps 2.3.0. Files are always clockwise from north. Takes one of enu, compass,
    # ublox_2_3.
    heading.convention: "enu"
    # check only compares it, with a finding when the two part. Takes one of aid, check.
    heading.use: "aid"
    # The source's forward direction, clockwise from the bow: reading = heading + offset. Takes
    # a number from -360 to 360.
    heading.offset_deg: 0.0
    # The offset's sigma; unset is 0.15, or 2 for a magnetic compass. Takes a number from 1e-06
    # to 30.
    # heading.offset_sigma_deg:
    # By how much the readings are stamped late. Takes a number from -3 to 3.
    heading.lag_s: 0.0
    # The lag's sigma. Unset, it is 0.03 if the lag is given, and else 0.4. Takes a number from
    # 1e-06 to 3.
    # heading.lag_sigma_s:
    # magnetic is for a magnetic compass: the declination is applied, and its deviation is
    # estimated. Takes one of geographic, magnetic.
    heading.north: "geographic"

    # ---- depth
    # From the IMU to the pressure gauge, vessel axes. Takes three numbers from -300 to 300.
    depth.arm_m: [0.0, 0.0, 0.0]
    # The arm's sigma. Unset, it is 0.1 if the arm is given, and else 2. Takes three numbers
    # from 1e-06 to 300.
    # depth.arm_sigma_m:
    # Of the gauge's pressures. Takes one of Pa, hPa, kPa, MPa, bar, dbar, psi.
    depth.pressure_unit: "Pa"
    # Of the water. Takes a number from 950 to 1300.
    depth.density_kg_per_m3: 1025.0
    # What the gauge reads in the air, in its unit; unset is learnt. Takes a number from -200000
    # to 200000.
    # depth.surface_pressure:

    # ---- acoustic
    # From the IMU to the transponder, vessel axes. Takes three numbers from -300 to 300.
    acoustic.arm_m: [0.0, 0.0, 0.0]
    # The arm's sigma. Unset, it is 0.03 or 2.5 % of its length if the arm is given, and else 4.
    # Takes three numbers from 1e-06 to 300.
    # acoustic.arm_sigma_m:
    # By how much the readings are stamped late. Takes a number from -3 to 3.
    acoustic.lag_s: 0.0
    # The lag's sigma. Unset, it is 0.03 if the lag is given, and else 0.3. Takes a number from
    # 1e-06 to 3.
    # acoustic.lag_sigma_s:

    # ---- state
    # Where the nodes keep their state, and read it at start-up. Takes text.
    # state.file:

    # ---- gnss_velocity
    # By how much the readings are stamped late. Takes a number from -3 to 3.
    gnss_velocity.lag_s: 0.0
    # The lag's sigma. Unset, it is 0.03 if the lag is given, and else 0.5. Takes a number from
    # 1e-06 to 3.
    # gnss_velocity.lag_sigma_s:

    # ---- magnetometer
    # Of its readings. Takes one of T, uT, nT, gauss, mG.
    magnetometer.unit: "T"
    # Its axes in the vessel's, to within about 2 degrees; unset is the IMU's. Takes three
    # numbers from -360 to 360.
    # magnetometer.mount_rpy_deg:
    # The mount's sigma, about its own axes; unset is 2.2, or as soft_iron_sigma has it. Takes
    # three numbers from 1e-06 to 10.
    # magnetometer.mount_sigma_deg:
    # What it reads in no field, in microtesla: reading = soft_iron × field + hard_iron_ut.
    # Takes three numbers from -300 to 300.
    # magnetometer.hard_iron_ut:
    # The hard iron's sigma; unset is 2. Takes three numbers from 1e-06 to 100.
    # magnetometer.hard_iron_sigma_ut:
    # That matrix, row by row; unset is the identity. Takes nine numbers from -3 to 3.
    # magnetometer.soft_iron:
    # The sigma of each of its terms; unset is 0.03. Takes nine numbers from 1e-06 to 1.
    # magnetometer.soft_iron_sigma:
    # The sigma of the constant part of a level vessel's readings; calibrate writes it. A level
    # turn shows that far better than either iron. Takes three numbers from 1e-06 to 100.
    # magnetometer.level_sigma_ut:
    # The Earth's upward field where level_sigma_ut was found, in microtesla; unset is the field
    # here. Takes a number from -100 to 100.
    # magnetometer.vertical_field_ut:
    # By how much magnetic north lies east of true north; unset is the World Magnetic Model's.
    # Takes a number from -180 to 180.
    # magnetometer.declination_deg:
    # By how much the readings are stamped late. Takes a number from -3 to 3.
    magnetometer.lag_s: 0.0
    # The lag's sigma. Unset, it is 0.03 if the lag is given, and else 0.1. Takes a number from
    # 1e-06 to 3.
    # magnetometer.lag_sigma_s:

    # ---- local_position
    # The frame's origin: degrees north, degrees east and metres above the ellipsoid; unset is
    # estimated. Takes three numbers from -12000 to 10000.
    # local_position.origin:
    # The frame's x axis, anticlockwise from east; unset is estimated if anything shows north.
    # Takes a number from -360 to 360.
    # local_position.yaw_deg:
    # The yaw's sigma; unset is 0.5. Takes a number from 1e-06 to 10.
    # local_position.yaw_sigma_deg:
    # From the IMU to the marker or transponder, vessel axes. Takes three numbers from -300 to
    # 300.
    local_position.arm_m: [0.0, 0.0, 0.0]
    # The arm's sigma. Unset, it is 0.03 or 2.5 % of its length if the arm is given, and else 2.
    # Takes three numbers from 1e-06 to 300.
    # local_position.arm_sigma_m:
    # By how much the readings are stamped late. Takes a number from -3 to 3.
    local_position.lag_s: 0.0
    # The lag's sigma. Unset, it is 0.03 if the lag is given, and else 0.3. Takes a number from
    # 1e-06 to 3.
    # local_position.lag_sigma_s:
