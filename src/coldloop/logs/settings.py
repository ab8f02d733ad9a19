"""What a user can say about a log that the log itself leaves open."""

from typing import Annotated, Any, Literal
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from coldloop.control.estimate.cycles import PLAUSIBLE_W, RUNNING_ABOVE_W
from coldloop.devices import Quantity
from coldloop.errors import suggest
from coldloop.logs.unit_names import UNITS, unit_named
from coldloop.logs.zones import zone_called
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
    if zone := zone_called(text):
        return zone.key
    near = suggest(text, available_timezones())
    remedy = near if near.endswith("?") else "give a name such as Europe/Berlin or UTC"
    raise ValueError(f"unknown time zone {text!r}; {remedy}")


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


_DUMPED_ONLY_IF_GIVEN = (
    "cabinet",
    "compressor",
    "defrost",
    "door",
    "rated_power_w",
    "year_first",
    "energy",
)
_ColumnName = Annotated[str, Field(min_length=1), BeforeValidator(_number_as_text)]


class LogSettings(Settings):
    """How to read a log. Whatever is left out is worked out from the log."""

    path: UserPath | None = None
    """A file, folder or glob."""
    quantity: Annotated[Quantity, Field(strict=False), BeforeValidator(_lower)] | None = None
    """`--quantity`: read only this quantity, and assume it for columns with no name. `relay` is
    a compressor's state, and `request` is the power that an operator asks for."""
    column: Annotated[tuple[str, ...], BeforeValidator(_several)] = ()
    """`--column`: read only these columns or entities, given as names, globs or numbers from 1."""
    unit: Annotated[str, AfterValidator(_unit)] | None = None
    """`--unit`: Hz, mHz, pu, W, mW, kW, MW, C, F or K; for energy Wh, mWh, kWh, MWh, Wmin, J or kJ.
    It overrules the file, with a warning, but an energy must be given a unit of energy."""
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """`--timezone`: the zone of stamps that name none, such as Europe/Berlin."""
    day_first: bool | None = None
    """`--day-first` or `--month-first`: whether 01/02/2024 is the first of February."""
    year_first: bool | None = None
    """`--year-first`: whether 24.02.01 is the first of February 2024."""
    energy: Annotated[Literal["counter", "interval"], BeforeValidator(_lower)] | None = None
    """`--energy`: whether a log of energy has a counter's readings, or each interval's energy."""
    period_s: Annotated[float, Field(ge=1e-6, le=86400)] | None = None
    """`--period`: the time between rows, if there is no time column or most share their stamp."""
    hold_s: Annotated[float, Field(gt=0)] | None = None
    """`--hold`: the longest time for which a value holds, in a log that has only changes."""
    nominal_hz: Annotated[float, Field(ge=10, le=1000)] | None = None
    """`--nominal`: the frequency to which deviations and per-unit values refer. Left out, it is
    50 Hz, unless the log shows 60 Hz."""
    cabinet: _ColumnName | None = None
    """`--cabinet`: the column of a fridge's air temperature. Other temperatures are not read."""
    compressor: _ColumnName | None = None
    """`--compressor`: the column that is on or 1 while the compressor runs."""
    defrost: _ColumnName | None = None
    """`--defrost`: the column that is on or 1 during a defrost."""
    door: _ColumnName | None = None
    """`--door`: the column that is on, open or 1 while the door is open."""
    rated_power_w: Annotated[float, Field(gt=RUNNING_ABOVE_W, le=PLAUSIBLE_W[1])] | None = None
    """`--rated-power`: what a compressor draws while it runs, if its power is not logged."""

    @model_validator(mode="after")
    def _one_order_of_dates(self) -> "LogSettings":
        if self.year_first and self.day_first is not None:
            raise ValueError("give only one of --day-first, --month-first and --year-first")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A sweep knows a stored case by its dumped config, which an unused key must not change."""
        table: dict[str, Any] = dump(self)
        return {k: v for k, v in table.items() if v is not None or k not in _DUMPED_ONLY_IF_GIVEN}
