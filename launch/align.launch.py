"""Starts coarse and fine alignment, and plays a recording into them if one is given."""

import math
import posixpath
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from marine_align import MarineAlignError, Settings
from marine_align.formats import aid_formats, settings_file, streams
from marine_align.formats.bags.files import is_bag
from marine_align.formats.tables.aid_file import AidFile
from marine_align.formats.tables.table import ImuTable

ARGUMENTS = {
    "params_file": ("", "Settings, as in config/marine_align.yaml."),
    "imu_topic": ("", "The IMU's topic, or the recording's; empty is imu/data_raw."),
    "output_topic": ("", "Where the attitude goes, if a driver has taken imu/data."),
    "coarse_method": ("", "Overrides coarse.method."),
    "fine_method": ("", "Overrides fine.method."),
    "latitude": ("", "Overrides position.latitude, in degrees north."),
    "namespace": ("", "For both nodes and all topics but /diagnostics."),
    "use_sim_time": ("", "true or false; empty is true with a bag."),
    "autostart": ("", "false leaves the nodes unconfigured, for a lifecycle manager."),
    "bag": ("", "A recording to play into the nodes: anything that marine-align replay reads."),
    "bag_rate": ("1.0", "How many times faster than real time; 0 is as fast as the nodes can."),
    "bag_columns": ("", "The tables' columns, as for --columns; a semicolon parts two lists."),
}
ARGUMENTS |= aid_formats.launch_arguments()
TOPICS = {
    "imu_topic": "imu/data_raw",
    **{aid.option: aid.topic for aid in aid_formats.with_topics()},
    "output_topic": streams.IMU,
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
    settings = Settings.of(settings_file.only_settings(values))
    lists = given["bag_columns"].split(";")
    for aid in aid_formats.with_topics():
        if given["bag"] and (file := given[f"bag_{aid.name}"]) and any(r.states for r in aid.nmea):
            values |= AidFile(Path(file).expanduser(), aid, lists, settings).stated
    if given["bag"] and (table := Path(given["bag"]).expanduser()).is_file() and not is_bag(table):
        values |= ImuTable(table, given["imu_topic"] or None, lists, values).units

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


def remappings_from(given: dict[str, str]) -> list[tuple[str, str]]:
    topics = {ours: given[key] or ours for key, ours in TOPICS.items()}
    source, output = (
        posixpath.join("/", given["namespace"].strip("/"), topics[ours])
        for ours in ("imu/data_raw", streams.IMU)
    )
    if source == output:
        raise MarineAlignError(streams.feeds_itself(source, streams.IMU))
    if given["bag"]:  # a recording's topic may serve several aids, which the player sends apart
        firsts = {theirs.lstrip("/"): ours for ours, theirs in reversed(topics.items())}
        topics = {ours: topics[ours] for ours in firsts.values()}
    return [(ours, theirs) for ours, theirs in topics.items() if theirs != ours]


def rate_from(text: str) -> float:
    try:
        if (rate := float(text.replace(",", "."))) >= 0.0:
            return rate if rate < math.inf else 0.0
    except ValueError:
        pass
    raise MarineAlignError(f"bag_rate must be a number, or 0 for as fast as possible, not {text!r}")


def nodes(context: Any) -> list[Any]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    common = {
        "package": "marine_align",
        "namespace": given["namespace"],
        "remappings": remappings_from(given),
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
            for name in ARGUMENTS
            if name.startswith("bag") or name in TOPICS
            if given[name] and name not in ("bag_rate", "output_topic")
        }
        playing |= {
            name.replace(".", "_"): parameters[0][name]
            for aid in aid_formats.with_topics()
            for name in aid.settings
            if name in parameters[0]
        }
        parameters = [playing | {"rate": rate_from(given["bag_rate"])}]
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
