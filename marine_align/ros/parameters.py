"""The settings as ROS parameters."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    ParameterType,
    SetParametersResult,
)
from rclpy.parameter import Parameter

from marine_align.errors import MarineAlignError
from marine_align.formats import settings_file
from marine_align.ros import internals
from marine_align.settings import Settings
from marine_align.settings.schema import SPECS
from marine_align.settings.values import Spec

_TYPES = {
    "number": ParameterType.PARAMETER_DOUBLE,
    "integer": ParameterType.PARAMETER_INTEGER,
    "flag": ParameterType.PARAMETER_BOOL,
    "vector": ParameterType.PARAMETER_DOUBLE_ARRAY,
    "names": ParameterType.PARAMETER_STRING_ARRAY,
}


class Parameters:
    def __init__(self, node: Any, is_active: Callable[[], bool]) -> None:
        self._node, self._is_active = node, is_active
        given = internals.overrides(node)
        # What was given is checked here rather than by rclpy, whose complaint would end the node.
        self._refused = settings_file.only_settings(given or {})
        for name, spec in SPECS.items():
            try:
                value = spec.parse(name, self._refused.get(name, spec.default))
                self._refused.pop(name, None)
            except MarineAlignError:
                value = spec.default
            value = (list(value) or None) if isinstance(value, tuple) else value
            node.declare_parameter(
                name, value, _descriptor(spec), ignore_override=given is not None
            )
        text = "Configure and activate at start-up."
        descriptor = ParameterDescriptor(
            description=text, additional_constraints="true or false", dynamic_typing=True
        )
        self.autostart = (
            str(node.declare_parameter("autostart", True, descriptor).value).lower() != "false"
        )
        node.add_on_set_parameters_callback(self._vet)

    def settings(self) -> Settings:
        """Raises `MarineAlignError` for a name or a value that is not valid."""
        values = {name: self._node.get_parameter_or(name, Parameter(name)).value for name in SPECS}
        return Settings.of(
            {name: value for name, value in values.items() if value is not None} | self._refused
        )

    def _vet(self, parameters: list[Any]) -> Any:
        ours = [parameter for parameter in parameters if parameter.name in SPECS]
        if ours and self._is_active():
            return SetParametersResult(
                successful=False,
                reason="deactivate the node first; settings are read on activation",
            )
        try:
            for parameter in ours:
                SPECS[parameter.name].parse(parameter.name, parameter.value)
        except MarineAlignError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for parameter in ours:
            self._refused.pop(parameter.name, None)
        return SetParametersResult(successful=True)


def _descriptor(spec: Spec) -> Any:
    # Dynamic typing lets 45 stand for 45.0, and a setting stay unset.
    descriptor = ParameterDescriptor(
        type=_TYPES.get(spec.kind, ParameterType.PARAMETER_STRING),
        description=spec.help,
        additional_constraints=spec.constraint,
        dynamic_typing=True,
    )
    if spec.kind == "number":
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=spec.allowed[0], to_value=spec.allowed[1])
        ]
    elif spec.kind == "integer":
        descriptor.integer_range = [
            IntegerRange(from_value=spec.allowed[0], to_value=spec.allowed[1])
        ]
    return descriptor
