"""What the fine node owes to the rest of a stack when it publishes the frames."""

import importlib
from typing import Any

from marine_align.navigation.map_frame import MapFrame
from marine_align.settings import Settings

_SERVICE = "fromLL"


class MapService:
    """Nav2's `fromLL`: a latitude and longitude as a point in the map. Its answer has no way to say that
    there is no datum yet, so it is offered only once there is one."""

    def __init__(self, node: Any, frame: MapFrame) -> None:
        self._node, self._frame = node, frame
        self._service: Any = None
        try:
            self._type = importlib.import_module("robot_localization.srv").FromLL
        except ImportError:
            self._type = None
            node.get_logger().info(
                f"{_SERVICE} is not served, as robot_localization, which defines it, is not installed."
            )

    def review(self) -> None:
        if self._type and self._service is None and self._frame.datum is not None:
            self._service = self._node.create_service(self._type, _SERVICE, self._answer)

    def close(self) -> None:
        if self._service is not None:
            self._node.destroy_service(self._service)

    def _answer(self, request: Any, response: Any) -> Any:
        place, point = request.ll_point, response.map_point
        found = self._frame.point_of(place.latitude, place.longitude, place.altitude)
        point.x, point.y, point.z = found.tolist()
        return response


def rival_warning(nodes: list[str], settings: Settings) -> str | None:
    """If one of these nodes, as localization.launch.py names them, publishes a transform of ours."""
    output = settings.output
    if output.map_frame_id and "ekf_node" in nodes:
        return (
            f"robot_localization's ekf_node runs too, so {output.map_frame_id} -> {output.odom_frame_id} "
            "has two publishers. Stop localization.launch.py, or unset output.map_frame_id."
        )
    if output.publish_tf and "ekf_odom" in nodes:
        return (
            f"robot_localization's ekf_odom runs too, so {output.odom_frame_id} -> {output.frame_id} has "
            "two publishers. Give localization.launch.py odom_filter:=false."
        )
    return None
