"""robot_localization's ekf_node and navsat_transform on `imu/data`. Run it beside align.launch.py."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description() -> Any:
    settings = str(Path(__file__).parents[1] / "config" / "robot_localization.yaml")
    common = {
        "package": "robot_localization",
        "parameters": [settings, {"use_sim_time": LaunchConfiguration("use_sim_time")}],
        "output": "screen",
    }
    remappings = [("imu", "imu/data"), ("gps/fix", LaunchConfiguration("fix_topic"))]
    return LaunchDescription(
        [
            DeclareLaunchArgument("fix_topic", default_value="fix"),
            DeclareLaunchArgument("use_sim_time", default_value="false"),
            Node(executable="ekf_node", name="ekf_node", **common),
            Node(
                executable="navsat_transform_node",
                name="navsat_transform",
                remappings=remappings,
                **common,
            ),
        ]
    )
