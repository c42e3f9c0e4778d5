"""The ROS 2 nodes: thin shells on `Engine`."""
