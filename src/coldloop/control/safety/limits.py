"""The guard's settings."""

import math
from typing import Annotated, Self, TypeVar

from pydantic import Field, model_validator

from coldloop.arrays import Floats
from coldloop.settings import NonNegative, Positive, Settings

Temperature = Annotated[float, Field(ge=-90, le=40)]
Seconds = TypeVar("Seconds", float, Floats)
TIMER_STEP_S = 60.0
"""Some plugs' timers count in minutes."""


class GuardSettings(Settings):
    """The limits that hold for every policy."""

    service_margin_c: Annotated[float, Field(ge=0, le=10)] = 1.0
    """How far above its thermostat's upper limit a fridge may get, unless it has a `limit_c`."""
    limit_c: Temperature | None = None
    """One service limit for all fridges that have none of their own."""
    floor_c: Temperature | None = None
    """One lower limit for all fridges that have none of their own, for thermostats set cold."""
    most_above_thermostat_c: Annotated[float, Field(gt=0, le=10)] = 3.0
    """`limit_c` and `floor_c` never take a fridge further than this above its thermostat.

    So a limit that is meant for fridges does not thaw a freezer.
    """
    ceiling_c: Temperature = 8.0
    """The highest service limit for a fridge whose thermostat was learnt from its readings.

    Without it, a failed thermostat would raise the limit.
    """
    sensor_error_c: NonNegative = 0.5
    """The thermometers' accuracy. The guard keeps at least this far from a limit."""
    door_rise_c: NonNegative = 1.0
    """The most that an opened door warms the air. Assumed.

    The guard keeps up to this far from a limit, and less in a fridge that warms slowly.
    """
    blind_share: Annotated[float, Field(ge=0, le=1)] = 0.5
    """A fridge with no thermometer is shed for this share of its shortest recent off period."""
    blind_longest_s: Annotated[float, Field(ge=0, le=3600)] = 1200.0
    """The longest shed of a fridge with no thermometer, however long its off periods are."""
    blind_hour_share: Annotated[float, Field(ge=0, le=0.75)] = 0.35
    """The share of any hour for which a fridge with no thermometer may be without power."""
    brief_first_shed: bool = False
    """A fridge's very first shed waits until it has cooled, and lasts only `min_off_s`.

    It then has room for what nobody can foresee: a defrost at power-up, or a restart delay
    that is longer than declared.
    """
    test_sheds: bool = True
    """Whether a fridge may be shed briefly during the observation, to see how it restarts.

    That is done if it declares no restart delay or never stops. With `brief_first_shed`, or if
    `script.observe_min_s` is 3 h or more, every fridge is tested once. Real ones need `--arm`.
    """
    most_sheds_per_hour: Annotated[int, Field(ge=1)] = 6
    """No fridge is shed more often in any hour, except at its lower limit. Each costs a start."""
    min_on_s: NonNegative = 120.0
    """A compressor runs at least this long before it is shed."""
    min_off_s: NonNegative = 180.0
    """A shed compressor stays off at least this long."""
    restart_gap_s: Positive = 2.0
    """The pause between restarts."""
    restarts_at_once: Annotated[int, Field(ge=1)] | None = None
    """How many fridges may restart together. Left out, one for each 50 in the fleet."""
    lease_s: Annotated[float, Field(ge=120, le=900, multiple_of=60)] = 180.0
    """A plug's own timer ends an OFF this long after its last renewal, or sooner near a limit.

    It must be a multiple of 60, because some timers count in minutes.
    """
    command_timeout_s: Positive = 30.0
    """A command that is not confirmed in this time has failed."""
    power_stale_s: Positive = 60.0
    """A fridge whose last power reading is older is not shed."""
    temperature_stale_s: Positive = 400.0
    """A fridge whose last temperature is older is not shed, unless its sensor reports on change."""
    frequency_stale_s: Positive = 5.0
    """With no frequency for this long, shedding stops and release starts."""
    frequency_frozen_s: Positive = 30.0
    """A meter that gives the very same value for this long counts as frozen."""
    frequency_range_hz: Positive = 5.0
    """A frequency further than this from nominal is implausible."""
    request_stale_s: Positive = 60.0
    """An operator's signal that is older counts as absent."""

    @property
    def least_spare_s(self) -> float:
        """The spare time that a shed must begin with: `min_off_s`, in whole steps of a timer."""
        return TIMER_STEP_S * max(math.ceil(self.min_off_s / TIMER_STEP_S), 1)

    def reserve_s(self, restart_delay_s: Seconds) -> Seconds:
        """A command may be late, and the compressor waits after it."""
        return restart_delay_s + self.command_timeout_s

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lease_s < self.min_off_s:
            raise ValueError("raise lease_s to min_off_s, or a lost link cuts a shed short")
        if self.command_timeout_s > self.lease_s / 4:
            raise ValueError("command_timeout_s leaves no time to renew: keep it under lease_s / 4")
        if self.floor_c is not None and self.limit_c is not None and self.floor_c >= self.limit_c:
            raise ValueError("put floor_c below limit_c")
        return self
