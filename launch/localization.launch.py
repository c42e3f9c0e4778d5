"""robot_localization's map and odom frames from our outputs. Run it beside align.launch.py."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchDescription

ARGUMENTS = {
    "fix_topic": ("fix", "The fixes' topic. A fix with a NaN altitude is dropped."),
    "output_topic": ("imu/data", "Our attitude's topic, as given to align.launch.py."),
    "odom_filter": ("true", "false if something else publishes odom -> base_link."),
    "use_sim_time": ("false", "true or false."),
}
TRUE = ("true", "1", "yes", "on")


def nodes(context: Any) -> list[Any]:
    # A launch file that includes align.launch.py first leaves the shared arguments empty.
    given = {
        name: context.launch_configurations[name] or default
        for name, (default, _) in ARGUMENTS.items()
    }
    settings = str(Path(__file__).parents[1] / "config" / "robot_localization.yaml")
    common = {
        "package": "robot_localization",
        "parameters": [settings, {"use_sim_time": given["use_sim_time"].lower() in TRUE}],
        "output": "screen",
    }
    attitude = ("imu/data", given["output_topic"])
    actions = [
        Node(executable="ekf_node", name="ekf_node", remappings=[attitude], **common),
        Node(
            executable="navsat_transform_node",
            name="navsat_transform",
            remappings=[("gps/fix", given["fix_topic"])],
            **common,
        ),
    ]
    if given["odom_filter"].lower() in TRUE:
        # Both filters would answer to these names, and a pose set in map must not move odom.
        own = [(name, f"ekf_odom/{name}") for name in ("set_pose", "reset", "enable", "toggle")]
        remappings = [attitude, ("odometry/filtered", "odometry/local"), *own]
        actions.append(
            Node(executable="ekf_node", name="ekf_odom", remappings=remappings, **common)
        )
    return actions


def generate_launch_description() -> Any:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
