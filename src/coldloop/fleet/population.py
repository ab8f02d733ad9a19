"""Fridge types, whose parameters are numbers or distributions, and fleets drawn from them."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from coldloop.arrays import Floats
from coldloop.plant.parameters import FridgeParameters
from coldloop.settings import NonNegative, Positive, Settings

_SIGMAS = 3
_GOLDEN = (5**0.5 - 1) / 2


class Normal(Settings):
    """A normal distribution, clipped at three standard deviations."""

    mean: float
    std: NonNegative


def _distribution(value: Any) -> Any:
    if isinstance(value, dict):
        return Normal.model_validate(value)
    if value is None or isinstance(value, Normal):
        return value
    numbers = value if isinstance(value, tuple) else (value, value)
    if len(numbers) != 2 or not all(_is_number(number) for number in numbers):
        raise ValueError("write a number, a range such as [1, 2], or {mean = 1, std = 0.1}")
    if numbers[0] > numbers[1]:
        raise ValueError(f"write the lower value first: [{numbers[1]}, {numbers[0]}]")
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


Value = float | tuple[float, float] | Normal
Distribution = Annotated[Value, BeforeValidator(_distribution)]
Alternative = Annotated[Value | None, BeforeValidator(_distribution)]

# The kernel adds power and temperature as 32-bit integers, which sets the outer limits.
_LIMITS = {
    "power_w": (1, 10_000),
    "room_c": (-100, 100),
    "lower_c": (-100, 100),
    "upper_c": (-100, 100),
    "setpoint_c": (-100, 100),
    "band_c": (0.01, 100),
    "tau_s": (10, 1e7),
    "leak_per_s": (1e-7, 0.1),
    "cold_c": (-1500, 100),
    "cooling_c_per_j": (1e-10, 1),
    "surge": (0, 2),
    "surge_s": (0, 3600),
    "lock_on_s": (0, 3600),
    "lock_off_s": (0, 3600),
}
_CYCLE_KEYS = ("power_w", "room_c", "lower_c", "upper_c", "tau_s", "cold_c")
DRAWN = (*_CYCLE_KEYS, "surge", "surge_s", "lock_on_s", "lock_off_s")
"""The parameters for which `draw` gives each fridge a value."""
_EITHER = (
    (("lower_c", "upper_c"), ("setpoint_c", "band_c")),
    (("tau_s",), ("leak_per_s",)),
    (("cold_c",), ("cooling_c_per_j",)),
)


class FridgeType(Settings):
    """A kind of fridge.

    From `power_w` on, a value is a number, a uniform range such as `[70, 90]`, or a normal
    distribution such as `{ mean = 60, std = 5 }`, which is clipped at three standard deviations.
    A type that could draw a fridge unable to cycle is refused.
    """

    name: str = ""
    """A label."""
    weight: Positive = 1
    """This type's part of the fleet, relative to the other types."""
    power_w: Distribution
    """The running compressor's power, from 1 to 10,000."""
    room_c: Distribution
    """Where the temperature would end if the compressor never started."""
    lower_c: Alternative = None
    """The thermostat's lower limit."""
    upper_c: Alternative = None
    """Its upper limit."""
    setpoint_c: Alternative = None
    """The middle of the thermostat's band. Give it with `band_c`, instead of the two limits."""
    band_c: Alternative = None
    """From the lower limit to the upper."""
    tau_s: Alternative = None
    """The time constant RC."""
    leak_per_s: Alternative = None
    """Instead of `tau_s`: its inverse."""
    cold_c: Alternative = None
    """Where the temperature would end if the compressor never stopped."""
    cooling_c_per_j: Alternative = None
    """Instead of `cold_c`: the coefficient of performance over the heat capacity."""
    surge: Distribution = 0.0
    """The inrush: the extra power at a start, as a share of `power_w`."""
    surge_s: Distribution = 0.0
    """The time over which the inrush fades, linearly."""
    lock_on_s: Distribution = 0.0
    """The compressor's minimum on time."""
    lock_off_s: Distribution = 0.0
    """Its minimum off time."""

    @model_validator(mode="after")
    def _can_cycle(self) -> Self:
        spans = {key: _span(value) for key, value in self.given().items()}
        for one, other in _EITHER:
            if tuple(key for key in one + other if key in spans) not in (one, other):
                raise ValueError(f"give either {' and '.join(one)} or {' and '.join(other)}")
        for key, (low, high) in spans.items():
            least, most = _LIMITS[key]
            if low < least or high > most:
                raise ValueError(
                    f"{key} reaches from {low:g} to {high:g}; keep it within {least:g} to {most:g}"
                )
        corners = np.meshgrid(*spans.values())
        worst = _as_parameters(dict(zip(spans, corners, strict=True)))
        for warmer, colder in (
            ("room_c", "upper_c"),
            ("upper_c", "lower_c"),
            ("lower_c", "cold_c"),
        ):
            if np.any(worst[warmer] <= worst[colder]):
                raise ValueError(
                    f"some of these fridges would never cycle: keep {warmer} above {colder}"
                )
        return self

    def given(self) -> dict[str, Value]:
        """The parameters that have a value, in the order in which they are drawn."""
        return {key: getattr(self, key) for key in _LIMITS if getattr(self, key) is not None}

    def highest(self, key: str) -> float:
        """The highest value that `key` can take."""
        return _span(getattr(self, key))[1]


def _span(value: Value) -> tuple[float, float]:
    if isinstance(value, Normal):
        return value.mean - _SIGMAS * value.std, value.mean + _SIGMAS * value.std
    return value if isinstance(value, tuple) else (value, value)


def _as_parameters(given: dict[str, Floats]) -> dict[str, Floats]:
    """The values with each alternative key replaced by the fields of `FridgeParameters`."""
    values = dict(given)
    if "band_c" in values:
        middle_c, half_c = values.pop("setpoint_c"), values.pop("band_c") / 2
        values |= {"lower_c": middle_c - half_c, "upper_c": middle_c + half_c}
    if "leak_per_s" in values:
        values["tau_s"] = 1 / values.pop("leak_per_s")
    if "cooling_c_per_j" in values:
        depth_c = values.pop("cooling_c_per_j") * values["power_w"] * values["tau_s"]
        values["cold_c"] = values["room_c"] - depth_c
    return values


def type_table(name: str, fridge: FridgeParameters) -> dict[str, Any]:
    """The `[[fridges]]` table of a study whose fridges have this one's power and cycle."""
    return {"name": name} | {key: getattr(fridge, key) for key in _CYCLE_KEYS}


def draw(
    types: Sequence[FridgeType], devices: range, rng: np.random.Generator | None
) -> FridgeParameters:
    """The fridges with these numbers; without `rng`, each is the median of its type."""
    weights = np.cumsum([kind.weight for kind in types])
    # The golden ratio spreads the types evenly over any run of numbers.
    places = np.arange(devices.start, devices.stop) * _GOLDEN % 1 * weights[-1]
    chosen = np.searchsorted(weights, places, side="right")
    fields = {key: np.empty(len(devices)) for key in DRAWN}
    for index in np.unique(chosen):
        members = np.flatnonzero(chosen == index)
        given = {
            key: _sample(value, len(members), rng) for key, value in types[index].given().items()
        }
        for key, values in _as_parameters(given).items():
            fields[key][members] = values
    return FridgeParameters(**fields)


def _sample(value: Value, count: int, rng: np.random.Generator | None) -> Floats:
    low, high = _span(value)
    if rng is None or low == high:
        return np.full(count, (low + high) / 2)
    if isinstance(value, Normal):
        return np.clip(rng.normal(value.mean, value.std, count), low, high)
    return rng.uniform(low, high, count)
