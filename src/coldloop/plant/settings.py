"""The settings of the simulated lab. Defaults are SYSLAB's, from Lakshmanan et al. (2016)."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from coldloop.grids.choice import GridChoice
from coldloop.grids.event import BusName
from coldloop.grids.island import IslandGridSettings
from coldloop.plant.kinds import MOST_FRIDGES, FridgeKind
from coldloop.settings import NonNegative, Positive, PositiveSpan, Settings, Share, Span

CycleTime = Annotated[float, Field(ge=60, le=7 * 86400)]


class IslandSettings(IslandGridSettings):
    """The generator, the battery and the meter."""

    other_load_w: NonNegative = 0.0
    """A steady load besides the fridges and the battery."""
    battery_lag_s: Positive = 1.5
    """The time constant with which the battery follows its set-point. Assumed."""


class LabGrid(GridChoice):
    """The grid that the lab is on from the start of the script. Left out, it is the island."""

    key = "lab.grid"

    bus: BusName = "1"
    """Where the lab is connected. Its meter reads the frequency there."""
    scale: Annotated[float, Field(gt=0, le=10**9)] = 1.0
    """The factor by which the grid sees the power of the fridges, battery and dump load."""
    watch_s: Annotated[float, Field(ge=1, le=3600)] = 60.0
    """For how long after the event the report follows the frequency."""

    @model_validator(mode="after")
    def _one_island(self) -> Self:
        if self.settings_of("island") != IslandGridSettings():
            raise ValueError("a trial's island has its settings in [lab.island]; move them there")
        return self


class FridgeByCycle(Settings):
    """A fridge given by its cycle, as `coldloop replay` fits it."""

    name: str = ""
    """A label, such as the log that it was fitted to."""
    power_w: Annotated[float, Field(gt=0, le=3000)]
    """What the fridge draws while its compressor runs."""
    run_s: CycleTime
    """The length of an on period."""
    rest_s: CycleTime
    """The length of an off period."""
    idle_w: NonNegative = 0.0
    """What the fridge draws while its compressor is off."""
    thermostat_c: Span = (3.0, 6.0)
    """The thermostat's limits. The default is assumed."""
    restart_delay_s: NonNegative = 0.0
    """How long the compressor waits after power returns."""

    @model_validator(mode="after")
    def _has_band(self) -> Self:
        if self.thermostat_c[1] - self.thermostat_c[0] < 0.1:
            raise ValueError("set the two values of thermostat_c at least 0.1 apart")
        return self


class FleetSettings(Settings):
    """The simulated fridges: those of `kind`, or else simple ones drawn evenly from the ranges."""

    kind: tuple[FridgeKind, ...] = ()
    count: Annotated[int, Field(ge=0, le=MOST_FRIDGES)] | None = Field(
        default=None, validate_default=True
    )
    """How many fridges to simulate.

    Left out, it is the sum of the kinds' counts. With no kinds it is 25, or 0 if the config lists
    real fridges.
    """
    rated_w: PositiveSpan = (60.0, 140.0)
    """Compressor ratings, scaled so that their mean is the middle of the range."""
    resistance_k_per_w: PositiveSpan = (1.3, 1.98)
    """The thermal resistance between the room and the inside of a fridge."""
    capacity_wh_per_k: PositiveSpan = (1.0, 5.0)
    """A fridge's heat capacity."""
    duty: PositiveSpan = (0.4, 0.6)
    """The share of the time that the compressor runs."""
    lower_c: Span = (2.0, 4.0)
    """The thermostat's lower limit. Assumed."""
    band_c: PositiveSpan = (2.0, 3.0)
    """From the lower limit to the upper. Assumed."""
    room_c: float = 22.0
    """The air around the fridges. Assumed."""
    power_fall: Annotated[float, Field(ge=0, le=0.5)] = 0.3
    """Over an on period, a compressor's power falls from its rating by up to this share."""
    inrush: Annotated[float, Field(ge=1, le=20)] = 5.0
    """How many times its rating a compressor draws as it starts."""
    delayed_share: Share = 0.2
    """The share of fridges that wait after power returns. Assumed."""
    restart_delay_s: PositiveSpan = (300.0, 900.0)
    """How long the fridges of `delayed_share` wait."""
    declare_restart_delays: bool = False
    """Tell the controller each true restart delay. If false, it measures them, as on a bench."""
    doors_per_day: Annotated[float, Field(ge=0, le=1000)] = 20.0
    """Door openings of each fridge, of 5 to 30 s. Assumed."""
    thermometers: bool = True
    """False for a fleet with plugs alone."""
    types: tuple[FridgeByCycle, ...] = ()
    """The fleet repeats these types in turn, and does not use the ranges of `[lab.fleet]`."""

    @field_validator("count")
    @classmethod
    def _count_kinds(cls, count: int | None, info: ValidationInfo) -> int | None:
        if not (kinds := info.data.get("kind")):
            return count
        total = sum(kind.count for kind in kinds)
        if total > MOST_FRIDGES:
            raise ValueError(f"the kinds have {total:,} fridges; keep them to {MOST_FRIDGES:,}")
        if count and not total:
            raise ValueError("every kind has a count of 0; raise one, or leave this count out")
        return total if count is None else count

    @model_validator(mode="after")
    def _kinds_differ(self) -> Self:
        if self.kind and self.types:
            raise ValueError("give either kind or types, not both")
        for name, times in Counter(kind.name for kind in self.kind).items():
            if times > 1:
                raise ValueError(f"two kinds are called {name!r}; give each its own name")
        return self

    @model_validator(mode="after")
    def _can_cycle(self) -> Self:
        if self.kind:
            parts = [*self.kind, *(kind.second for kind in self.kind if kind.second)]
            warmest_c = max(part.parameters().thermostat_c[1] for part in parts)
        elif self.types:
            warmest_c = max(kind.thermostat_c[1] for kind in self.types)
        else:
            warmest_c = self.lower_c[1] + self.band_c[1]
        if warmest_c + 1 > self.room_c:
            raise ValueError("put room_c at least 1 above the thermostats, or no fridge cycles")
        if not 0.02 <= self.duty[0] <= self.duty[1] <= 0.98:
            raise ValueError("keep duty between 0.02 and 0.98")
        tau_h = self.resistance_k_per_w[0] * self.capacity_wh_per_k[0]
        if 3600 * tau_h * self.band_c[0] / (self.room_c - self.lower_c[0]) < 30:
            raise ValueError("an off period would be under 30 s: raise capacity_wh_per_k or band_c")
        return self


class SensorSettings(Settings):
    """How far the simulated readings are from the truth."""

    temperature_bias_c: NonNegative = 0.3
    """Each thermometer has a constant error of up to this size.

    With its noise and its steps, that gives the SYSLAB paper's accuracy of 0.5 °C.
    """
    temperature_noise_c: NonNegative = 0.05
    """The standard deviation of a thermometer's noise. Assumed."""
    temperature_step_c: Positive = 0.1
    """A thermometer's resolution. Assumed."""
    power_step_w: Positive = 1.0
    """The resolution of a plug's power."""
    frequency_noise_hz: Positive = 0.001
    """The standard deviation of the meter's noise. Assumed."""


class LinkSettings(Settings):
    """The simulated network between the controller and the plugs and thermometers."""

    delay_s: NonNegative = 1.0
    """Each message takes up to this long."""
    loss: Share = 0.0
    """The share of messages that are lost."""
    reply_only: bool = True
    """Whether a command can leave only as the reply to its plug's next report, as at SYSLAB."""


class Fault(Settings):
    """A fault of simulated devices, to rehearse."""

    kind: Literal["silent", "deaf", "frozen", "garbage", "trip", "opens", "stuck-off"]
    """A `silent` device neither sends nor receives, and a `deaf` one takes no command.

    A `frozen` one repeats its last value, and `garbage` gives wrong values.

    The last three are for plugs, also those of [lab.wire]. A plug with a `trip` opens and reports
    an overload, and does so again 1 s after each closing. One that `opens` does the same and gives
    no cause. One that is `stuck-off` opens and ignores ON. None closes by itself afterwards.
    """
    devices: str
    """A name or a pattern, such as "meter" or "*.plug"."""
    at_s: NonNegative
    """Counted from the end of the observation, like the script."""
    for_s: Positive
    """How long it lasts."""

    @property
    def opens_relay(self) -> bool:
        return self.kind in ("trip", "opens", "stuck-off")


class Emulated(Settings):
    """A simulated device that is reached through a real driver and an emulator."""

    scheme: str
    """The protocol, as in an address: modbus, modbus-rtu, deconz, znp, mqtt and so on."""
    profile: str
    """The make to emulate."""


class WireSettings(Settings):
    """The simulated devices to put behind emulators. The others are called directly."""

    meter: Emulated | None = None
    """The grid's meter."""
    battery: Emulated | None = None
    """The battery."""
    dump_load: Emulated | None = None
    """The dump load."""
    plug: Emulated | None = None
    """Every plug."""
    thermometer: Emulated | None = None
    """Every thermometer."""


class LabSettings(Settings):
    """Whatever the config gives no address for is simulated."""

    island: IslandSettings = IslandSettings()
    grid: LabGrid | None = None
    fleet: FleetSettings = FleetSettings()
    sensors: SensorSettings = SensorSettings()
    links: LinkSettings = LinkSettings()
    wire: WireSettings = WireSettings()
    fault: tuple[Fault, ...] = ()
    record_observation: bool = True
    """If false, the record leaves out the readings from the observation of simulated fridges.

    They are over nine tenths of its readings. Such a record cannot be replayed.
    """
