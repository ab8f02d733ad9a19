"""The settings of a kind of realistic fridge: one `[[lab.fleet.kind]]` of a config."""

from dataclasses import fields, replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from coldloop.control.safety.limits import Temperature
from coldloop.plant.cabinets import CABINETS, Cabinet
from coldloop.settings import NonNegative, Positive, Settings, Share, Span

MOST_FRIDGES = 100_000
"""A trial follows each fridge by itself. Fleet studies go to millions."""

Capacity = Annotated[float, Field(ge=10)]
Conductance = Annotated[float, Field(ge=0.01)]
TimesPerDay = Annotated[float, Field(ge=0, le=1000)]


class CompartmentSettings(Settings):
    """A cooled compartment. What is left out comes from its `cabinet`."""

    cabinet: Literal["fridge", "freezer", "chiller-room", "freezer-room", "display-case"] = "fridge"
    """Household cabinets are assumed, rooms are fitted to recordings, and the case is published."""
    thermostat_c: Span | None = None
    """The thermostat's true limits. The controller is not told them."""
    power_w: Positive | None = None
    """What the compressor draws at full speed."""
    cooling_w: Positive | None = None
    """The heat that the compressor takes from the evaporator at full speed."""
    air_j_per_k: Capacity | None = None
    """The heat capacity of the air, with the lining and the shelves."""
    food_j_per_k: Capacity | None = None
    """The heat capacity of the food."""
    evaporator_j_per_k: Capacity | None = None
    """The heat capacity of the evaporator."""
    wall_w_per_k: Conductance | None = None
    """The conductance from the room to the air."""
    food_w_per_k: Conductance | None = None
    """The conductance from the air to the food."""
    evaporator_w_per_k: Conductance | None = None
    """The conductance from the air to the evaporator while the compressor runs."""
    evaporator_off_w_per_k: Conductance | None = None
    """The same while the compressor, and with it any fan, is off."""
    door_w_per_k: NonNegative | None = None
    """What an open door adds to `wall_w_per_k`."""
    thermostat_lag_s: NonNegative | None = None
    """The time constant with which the thermostat's probe follows the air."""
    direct_share: Share | None = None
    """The share of the cooling that comes straight from the air, and not through the evaporator."""

    def parameters(self) -> Cabinet:
        values = {field.name: getattr(self, field.name) for field in fields(Cabinet)}
        given = {name: value for name, value in values.items() if value is not None}
        return replace(CABINETS[self.cabinet], **given)

    @model_validator(mode="after")
    def _has_band(self) -> Self:
        if self.thermostat_c and self.thermostat_c[1] - self.thermostat_c[0] < 0.1:
            raise ValueError("set the two values of thermostat_c at least 0.1 apart")
        return self


class SecondCompartment(CompartmentSettings):
    """A compartment behind the same plug that no thermometer sees, as in a fridge-freezer."""

    own_compressor: bool = False
    """Whether it has a compressor of its own.

    If not, it is cooled whenever the first compartment is, and by default enough to stay within its
    band.
    """


class ThermometerSettings(Settings):
    """The thermometer of a kind. Its noise is that of `[lab.sensors]`."""

    present: bool = True
    """False for a fridge with a plug alone."""
    lag_s: NonNegative = 60.0
    """The time constant with which it follows the air. Assumed."""
    offset_c: float | None = None
    """Its constant error. Left out, that is drawn within `lab.sensors.temperature_bias_c`."""
    step_c: Positive | None = None
    """Its resolution. Left out, `lab.sensors.temperature_step_c`."""
    period_s: Annotated[float, Field(ge=0.05, le=3600)] | None = None
    """How often it measures. Left out, `periods.temperature_s`."""
    change_c: NonNegative = 0.0
    """It reports only when it has changed by this much since its last report."""
    heartbeat_s: Positive = 3600.0
    """It reports after this long, however little it has changed."""
    states: tuple[Literal["compressor", "defrost", "door"], ...] = ()
    """What else it reports, as a refrigeration controller does: compressor, defrost or door."""
    swapped: bool = False
    """The fridges of this kind come in pairs, each with its thermometer in the other."""


class DefrostSettings(Settings):
    """Defrosts, in which the compressor is off. A cut in the power ends one."""

    every_s: Annotated[float, Field(ge=600)] | None = None
    """The time between timed defrosts. One that falls due without power waits for the power."""
    first_s: NonNegative | None = None
    """When the first timed defrost begins, from the start of the trial. Left out, at random."""
    after_doors: Annotated[int, Field(ge=1)] | None = None
    """A defrost begins each time that the door has been opened this often."""
    at_power_up: bool = False
    """Whether a defrost begins each time that the power returns."""
    for_s: Positive = 1200.0
    """How long a defrost lasts. Assumed."""
    heater_w: NonNegative = 220.0
    """What the heater draws; 0 for a defrost that only stops the compressor. Assumed."""
    heat_share: Share = 0.1
    """The share of the heater's power that warms the evaporator. The rest melts ice. Assumed."""

    @model_validator(mode="after")
    def _leaves_time_to_cool(self) -> Self:
        if self.every_s is not None and self.for_s >= self.every_s:
            raise ValueError("put for_s below every_s, or the fridge never cools")
        return self


class ScriptedEvent(Settings):
    """Something that happens to every fridge of the kind at a set time."""

    what: Literal["door", "warm_food", "turned_off", "thermostat_fails", "room_warms"]
    """What happens. `turned_off` means at the fridge's own dial, so the plug still has power."""
    at_s: NonNegative
    """Counted from the start of the trial, so that it can fall within the observation."""
    for_s: Positive | None = None
    """How long it lasts.

    Left out, a door is open for 20 s and other events never end. It does not apply to `warm_food`.
    """
    by_c: Annotated[float, Field(ge=-40, le=40)] = 3.0
    """How much warmer the food, the thermostat's limits or the room become."""


class FridgeKind(CompartmentSettings):
    """Realistic fridges of one kind, as docs/simulated-fridges.md describes them."""

    name: Annotated[str, Field(pattern=r"^[\w-]{1,60}$")] = "fridge"
    """Its fridges are called NAME-1, NAME-2 and so on."""
    count: Annotated[int, Field(ge=0, le=MOST_FRIDGES)] = 1
    """How many. If `lab.fleet.count` is given, the kinds share that in proportion."""
    limit_c: Temperature | None = None
    """The service limit that the controller is told, as in a `[[fridge]]`."""
    restart_delay_s: NonNegative | None = None
    """The restart delay that the controller is told. Left out, it measures it."""
    running_above_w: Positive | None = None
    """The power above which the controller takes the compressor to be running."""
    never_stops: bool = False
    """What the controller is told, as in a `[[fridge]]`. It then needs a `limit_c`."""
    true_restart_delay_s: NonNegative = 0.0
    """How long it really waits after power returns."""
    compressor: Literal["fixed", "two-speed", "modulating"] = "fixed"
    """The type of compressor.

    A two-speed one slows down in the middle of the thermostat's band. A modulating one varies its
    speed with the temperature.
    """
    low_speed: Annotated[float, Field(ge=0.05, le=1)] = 0.45
    """The lowest speed of a two-speed or modulating compressor, as a share of full. Assumed."""
    idle_w: NonNegative = 1.0
    """What it draws whenever it has power. Assumed."""
    spread: Annotated[float, Field(ge=0, le=0.5)] = 0.1
    """Each fridge's heat capacities, walls and power differ by up to this share."""
    room_swing_c: Annotated[float, Field(ge=0, le=20)] = 0.0
    """Over a day, its room goes this far above and below `lab.fleet.room_c`."""
    doors_per_day: TimesPerDay | None = None
    """Door openings of 5 to 30 s. Left out, `lab.fleet.doors_per_day`."""
    warm_food_per_day: TimesPerDay = 0.0
    """How often new food warms what is there by 1 to 3 °C."""
    turned_off_per_day: TimesPerDay = 0.0
    """How often its owner turns it off for 2 to 6 h."""
    thermometer: ThermometerSettings = ThermometerSettings()
    defrost: DefrostSettings = DefrostSettings()
    second: SecondCompartment | None = None
    event: tuple[ScriptedEvent, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.thermometer.swapped and self.count % 2:
            raise ValueError("give an even count, because thermometers are swapped in pairs")
        if self.never_stops and (self.limit_c is None or not self.thermometer.present):
            raise ValueError("never_stops needs a thermometer and a limit_c; add them")
        return self
