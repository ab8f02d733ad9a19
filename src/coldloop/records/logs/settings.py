"""What a user can say about a log that the log itself leaves open."""

from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from coldloop.devices import Quantity
from coldloop.errors import suggest
from coldloop.records.logs.names import UNITS, unit_named
from coldloop.settings import Settings, UserPath


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _several(value: Any) -> Any:
    return tuple(map(str, value if isinstance(value, tuple) else (value,)))


def _unit(text: str) -> str:
    if unit := unit_named(text):
        return unit
    raise ValueError(f"unknown unit {text!r}; choose from {', '.join(UNITS)}")


def _zone(text: str) -> str:
    zones = {zone.lower(): zone for zone in available_timezones()}
    if zone := zones.get(text.strip().lower()):
        return ZoneInfo(zone).key
    near = suggest(text, zones.values())
    remedy = near if near.endswith("?") else "give a name such as Europe/Berlin or UTC"
    raise ValueError(f"unknown time zone {text!r}; {remedy}")


class LogSettings(Settings):
    """How to read a log. Whatever is left out is worked out from the log."""

    path: UserPath | None = None
    """A file, folder or glob."""
    quantity: Annotated[Quantity, Field(strict=False), BeforeValidator(_lower)] | None = None
    """Read only this quantity, and take unnamed values to be it."""
    column: Annotated[tuple[str, ...], BeforeValidator(_several)] = ()
    """Read only these columns or entities: names, globs, or numbers counted from 1."""
    unit: Annotated[str, AfterValidator(_unit)] | None = None
    """The unit in which the values are written."""
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone of stamps that name none, such as Europe/Berlin."""
    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February."""
    period_s: Annotated[float, Field(ge=1e-6, le=86400)] | None = None
    """The time between rows, where there is no time column or its stamps are too coarse."""
    hold_s: Annotated[float, Field(gt=0)] | None = None
    """For a log with a row only when the value changes: the longest time for which a row stands."""
    nominal_hz: Annotated[float, Field(ge=10, le=1000)] | None = None
    """What deviations and per-unit values refer to. 50 Hz, unless the values show 60 Hz."""
