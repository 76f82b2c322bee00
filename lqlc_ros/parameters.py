# SPDX-License-Identifier: Apache-2.0
"""How a parameter is described and checked; `settings` lists the parameters themselves."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, NamedTuple, TypeVar

from lqlc_ros.errors import SettingsError

# The attribute `scale_gps` is the parameter `scale.gps`.
_GROUPS = (
    'scale',
    'integrity',
    'filter',
    'input',
    'cache',
    'calibration',
    'corrections',
    'odometry',
    'imu',
    'heading',
    'antenna',
    'vehicle',
)
_UNGROUPED = ('scale_model',)
_EARTH_RADII_M = (6.35e6, 6.39e6)
# Vectors that may be left empty: their form, and the largest size of each element.
_VECTORS = {
    'datum': ('[latitude deg, longitude deg, ellipsoidal height m]', (90, 180, 1e5)),
    'corrections.base_ecef_m': ("[x, y, z] in ECEF metres, near the Earth's surface", (7e6,) * 3),
    **dict.fromkeys(
        ('antenna.position_m', 'odometry.lever_arm_m', 'imu.position_m'),
        ('[forward, left, up] in metres, each within 30', (30,) * 3),
    ),
    'imu.mounting_deg': ('[roll, pitch, yaw] in degrees', (360,) * 3),
}
_ROS_PARAMETERS = ('use_sim_time', 'qos_overrides', 'start_type_description_service')

_Set = TypeVar('_Set', bound='ParameterSet')


class Parameter(NamedTuple):
    """What one parameter accepts."""

    name: str
    default: Any
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    at_start_only: bool = False

    @property
    def constraint(self) -> str:
        """The accepted values, in words."""
        if isinstance(self.default, bool):
            return 'true or false'
        if self.limits:
            noun = 'number' if isinstance(self.default, float) else 'whole number'
            return 'a {} from {:.10g} to {:.10g}'.format(noun, *self.limits)
        if self.name in _VECTORS:
            return _VECTORS[self.name][0]
        if isinstance(self.default, tuple):
            return 'a list of ' + (', '.join(self.choices) or 'texts')
        return 'one of ' + ', '.join(self.choices) if self.choices else 'text'

    def check(self, value: Any) -> Any:
        """Convert a value to its stored form.

        Raises:
            SettingsError: The value is not accepted.
        """
        try:
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            shown = reprlib.repr(value)
            raise SettingsError(f'{self.name} must be {self.constraint}, not {shown}') from None

    def _convert(self, value: Any) -> Any:
        if isinstance(self.default, bool):
            _require(isinstance(value, bool))
            return value
        if self.limits:
            _require(self.limits[0] <= _real(value) <= self.limits[1])
            number = type(self.default)(_real(value))
            _require(number == _real(value))
            return number
        if value is None and self.default == ():
            return ()  # ROS gives an empty list no type, and so no value
        if self.name in _VECTORS:
            point = tuple(map(_real, () if value == '' else value))
            _require(not point or (len(point) == 3 and self._is_in_range(point)))
            return point
        if isinstance(self.default, tuple):
            _require(not isinstance(value, Mapping))
            items = tuple(map(self._text, [value] if isinstance(value, str) else value))
            _require(bool(items) or not self.choices)
            return tuple(filter(None, items))
        return self._text(value)

    def _is_in_range(self, point: tuple[float, ...]) -> bool:
        if self.name.endswith('ecef_m'):
            return _EARTH_RADII_M[0] < math.hypot(*point) < _EARTH_RADII_M[1]
        return all(abs(x) <= most for x, most in zip(point, _VECTORS[self.name][1], strict=True))

    def _text(self, value: Any) -> str:
        _require(isinstance(value, str))
        text: str = value.strip().lower() if self.choices else value
        _require(not self.choices or text in self.choices)
        return text


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def _real(value: Any) -> float:
    # Text is allowed because YAML 1.1 reads 1e-3 as text.
    _require(not isinstance(value, bool) and math.isfinite(float(value)))
    return float(value)


def parameter(default: Any, description: str, **rules: Any) -> Any:
    """Declare a field of a `ParameterSet`; the rules are `Parameter`'s."""
    return field(default=default, metadata={'description': description, **rules})


def at_start(default: Any, description: str, **rules: Any) -> Any:
    """Declare a `parameter` that can only be set at the start."""
    return parameter(default, description, at_start_only=True, **rules)


def belongs_to_ros(name: str) -> bool:
    """Tell whether every ROS node has this parameter."""
    return name.partition('.')[0] in _ROS_PARAMETERS


@dataclass(frozen=True)
class ParameterSet:
    """The base of a program's settings: each field is a parameter, whose value is checked."""

    def __post_init__(self) -> None:
        """Check each value."""
        for name, described in self.parameters().items():
            object.__setattr__(self, name.replace('.', '_'), described.check(self.value(name)))

    @classmethod
    @cache
    def parameters(cls) -> dict[str, Parameter]:
        """Describe the parameters, by name."""
        described = {}
        for item in fields(cls):
            grouped = item.name.partition('_')[0] in _GROUPS and item.name not in _UNGROUPED
            name = item.name.replace('_', '.', 1) if grouped else item.name
            described[name] = Parameter(name, item.default, **item.metadata)
        return described

    @classmethod
    def closest_name(cls, name: str) -> str | None:
        """Find the parameter that a misspelt name probably means."""
        from difflib import get_close_matches  # noqa: PLC0415 - only needed for the message

        return next(iter(get_close_matches(name.lower(), cls.parameters(), 1, 0.7)), None)

    @classmethod
    def describe_unknown(cls, name: str) -> str:
        """Word the complaint about a name that is not a parameter."""
        guess = cls.closest_name(name)
        hint = f"did you mean '{guess}'?" if guess else 'docs/parameters.md lists them all.'
        return f"there is no parameter '{name}'; {hint}"

    def value(self, name: str) -> Any:
        """Look a value up by parameter name."""
        return getattr(self, name.replace('.', '_'))

    def updated(self: _Set, values: Mapping[str, Any]) -> _Set:
        """Copy with some values changed, by parameter name.

        Raises:
            SettingsError: A name or value is not accepted.
        """
        for name in values:
            if name not in self.parameters():
                raise SettingsError(self.describe_unknown(name))
        return replace(self, **{name.replace('.', '_'): value for name, value in values.items()})
