"""rosbag2 and ROS 1 bags; `bag.py` leads."""
