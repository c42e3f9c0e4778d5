"""Message types for bags, which need hold no definitions, and their deserialisers."""

from functools import cache
from typing import Any

from marine_align.formats import aid_messages, messages
from marine_align.formats.libraries import library

# The fields that gps_umd gives these types, in their order.
_GPS_STATUS = """std_msgs/Header header
uint16 satellites_used
int32[] satellite_used_prn
uint16 satellites_visible
int32[] satellite_visible_prn
int32[] satellite_visible_z
int32[] satellite_visible_azimuth
int32[] satellite_visible_snr
int16 status
uint16 motion_source
uint16 orientation_source
uint16 position_source"""
_GPS_FIX = """std_msgs/Header header
GPSStatus status
float64 latitude
float64 longitude
float64 altitude
float64 track
float64 speed
float64 climb
float64[9] attitude_time_and_dilutions
float64 err
float64 err_horz
float64 err_vert
float64 err_track
float64 err_speed
float64[5] other_errors
float64[9] position_covariance
uint8 position_covariance_type"""
_MOST_PADDING = 64
# Of packages that a ROS install may lack.
OWN_DEFINITIONS = (*aid_messages.GPS_FIXES, aid_messages.GEO_POINT)


@cache
def typestore(name: str = "ROS2_JAZZY") -> Any:
    typesys = library("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores[name])
    definitions = {
        messages.TF: "geometry_msgs/TransformStamped[] transforms",
        "geographic_msgs/msg/GeoPoint": "float64 latitude\nfloat64 longitude\nfloat64 altitude",
        aid_messages.GEO_POINT: "std_msgs/Header header\nGeoPoint position",
    }
    for kind in aid_messages.GPS_FIXES:
        definitions |= {kind.replace("GPSFix", "GPSStatus"): _GPS_STATUS, kind: _GPS_FIX}
    for kind, text in definitions.items():
        if kind not in store.types:
            store.register(typesys.get_types_from_msg(text, kind))
    return store


def from_cdr(payload: bytes, kind: str) -> Any:
    """Like a middleware, and unlike `rosbags`, it lets be any padding after the last field."""
    for cut in range(0, min(len(payload), _MOST_PADDING) + 1, 4):
        try:
            return typestore().deserialize_cdr(payload[: len(payload) - cut], kind)
        except library("rosbags.serde").SerdeError as error:
            if "size mismatch" not in str(error):
                raise
    raise ValueError("more follows the message than padding")


def from_ros1(payload: bytes, kind: str) -> Any:
    return typestore("ROS1_NOETIC").deserialize_ros1(payload, kind)
