"""Starts coarse and fine alignment, and plays a recording into them if one is given."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from marine_align import Settings
from marine_align.formats import settings_file

ARGUMENTS = {
    "params_file": ("", "Settings, as in config/marine_align.yaml."),
    "imu_topic": ("", "The IMU's topic, or the recording's; empty is imu/data_raw."),
    "fix_topic": ("", "The fixes' topic, or the recording's; empty is fix."),
    "velocity_topic": ("", "The log's topic, or the recording's; empty is alignment/velocity."),
    "coarse_method": ("", "Overrides coarse.method."),
    "fine_method": ("", "Overrides fine.method."),
    "latitude": ("", "Overrides position.latitude, in degrees north."),
    "namespace": ("", "For both nodes and all topics but /diagnostics."),
    "use_sim_time": ("", "true or false; empty is true with a bag."),
    "autostart": ("", "false leaves the nodes unconfigured, for a lifecycle manager."),
    "bag": ("", "A recording to play into the nodes: anything that marine-align replay reads."),
    "bag_rate": ("1.0", "How many times faster than real time to play it."),
    "bag_fixes": ("", "A file of fixes to play with it, as for --fixes."),
    "bag_velocity": ("", "A file of a log's readings to play with it, as for --velocity."),
}
SETTINGS = {
    "coarse_method": "coarse.method",
    "fine_method": "fine.method",
    "latitude": "position.latitude",
}


def parameters_from(given: dict[str, str]) -> dict[str, Any]:
    """Read as the command line reads them, so that a mistake stops the launch with one line."""
    path = Path(given["params_file"]).expanduser()
    values = settings_file.read(path, given["namespace"]) if given["params_file"] else {}
    values |= dict(
        settings_file.assignment(f"{name}={given[key]}")
        for key, name in SETTINGS.items()
        if given[key]
    )
    Settings.of(settings_file.only_settings(values))

    parameters: dict[str, Any] = {}
    for name, value in settings_file.only_settings(values).items():
        if name == "turntable.axes":
            # ROS would read a bare y as true.
            parameters[name] = [axis.rjust(2, "+") for axis in value]
        elif value is not None:
            parameters[name] = (
                ParameterValue(value, value_type=str) if isinstance(value, str) else value
            )
    for name, default in (("autostart", True), ("use_sim_time", bool(given["bag"]))):
        text = given[name] or (
            "true" if name == "use_sim_time" and default else values.get(name, default)
        )
        parameters[name] = str(text).lower() in ("true", "1", "yes", "on")
    return {name: value for name, value in parameters.items() if value not in ([], ())}


def nodes(context: Any) -> list[Any]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    topics = (
        ("imu/data_raw", given["imu_topic"]),
        ("fix", given["fix_topic"]),
        ("alignment/velocity", given["velocity_topic"]),
    )
    common = {
        "package": "marine_align",
        "namespace": given["namespace"],
        "remappings": [(ours, theirs) for ours, theirs in topics if theirs],
        "output": "screen",
    }
    # The nodes activate themselves: transitions sent from here would race their start-up.
    parameters = [parameters_from(given)]
    actions = [
        Node(executable=name, name=name, parameters=parameters, **common)
        for name in settings_file.NODES
    ]
    if given["bag"]:
        playing = {
            name.removeprefix("bag_"): ParameterValue(given[name], value_type=str)
            for name in (
                "bag",
                "imu_topic",
                "fix_topic",
                "velocity_topic",
                "bag_fixes",
                "bag_velocity",
            )
            if given[name]
        }
        playing["velocity_reference"] = parameters[0].get("velocity.reference", "ground")
        parameters = [playing | {"rate": float(given["bag_rate"])}]
        actions.append(
            Node(
                executable="play_recording", parameters=parameters, on_exit=stop_if_failed, **common
            )
        )
    return actions


def stop_if_failed(event: Any, context: Any) -> list[Any]:
    return (
        [Shutdown(reason="the recording could not be played")]
        if event.returncode and not context.is_shutdown
        else []
    )


def generate_launch_description() -> Any:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
