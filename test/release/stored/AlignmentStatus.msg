# Where alignment stands. The attitude is provisional unless `aligned` is true.

string WAITING="waiting"
string COARSE="coarse"
string FINE="fine"
string ALIGNED="aligned"
string FAULT="fault"

std_msgs/Header header  # stamped like the newest IMU sample
uint32 attempt          # changes whenever alignment starts again
string state
bool aligned
string coarse_method
string fine_method

bool has_attitude                     # false until the fields below mean something
geometry_msgs/Quaternion orientation  # the vessel's forward-left-up axes in east-north-up
float64 heading_deg                   # clockwise from true north
float64 pitch_deg                     # bow up
float64 roll_deg                      # starboard down
float64 heading_sigma_deg
float64 pitch_sigma_deg
float64 roll_sigma_deg
float64 latitude_deg                  # used or estimated
float64[3] gyro_bias_deg_per_h        # IMU axes
float64[3] accel_bias_ug              # IMU axes

float64 time_to_go_s  # expected, until aligned; -1 if unknown or never
Finding[] findings
