"""A trial's config file: the grid, the script, the policy, and the devices that are real."""

import functools
import json
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from coldloop import plugins
from coldloop.control.estimate.tracker import MakeModel
from coldloop.control.policy import Policy
from coldloop.control.safety.limits import GuardSettings, Temperature
from coldloop.control.site import ASSUMED_DELAY_S
from coldloop.devices import Address
from coldloop.errors import suggest
from coldloop.grids.event import GridEvent
from coldloop.logs import LogSettings
from coldloop.plant.kinds import MOST_FRIDGES
from coldloop.plant.settings import LabSettings
from coldloop.settings import (
    Config,
    NonNegative,
    PluginChoice,
    Positive,
    Settings,
    Share,
    Span,
    UserPath,
)
from coldloop.site.addresses import device_of, exclusive_port
from coldloop.site.events import MOST_EVENTS, ScriptEvent

Period = Annotated[float, Field(ge=0.05, le=3600)]


class GridSettings(Settings):
    """The grid, and how the fridges are connected to it."""

    nominal_hz: Annotated[float, Field(ge=10, le=1000)] = 50.0
    """The frequency to restore."""
    fridges: Literal["emulated", "direct"] = "emulated"
    """With `direct`, the fridges are wired to the grid.

    With `emulated`, they are elsewhere, and a battery on the grid draws the power that their plugs
    report.
    """
    battery_w: Positive = 11_700.0
    """What the battery draws outside control.

    That is the fridges' power, plus a base load that keeps the sum at this value.
    """
    battery_max_w: Positive = 15_000.0
    """The battery is never asked for more."""

    @model_validator(mode="after")
    def _within_rating(self) -> Self:
        if self.battery_w > self.battery_max_w:
            raise ValueError("raise battery_max_w to at least battery_w")
        return self


class ScriptSettings(Settings):
    """The experiment. Its times count from the end of the observation."""

    known_share: Share = 1.0
    """The observation ends when this share of the fridges has shown a whole cycle."""
    observe_min_s: NonNegative = 0.0
    """The observation lasts at least this long."""
    observe_max_s: NonNegative = 21_600.0
    """The observation ends after this long, even if too few fridges are known."""
    island: bool = True
    """Whether the grid is cut off from the mains. On a bench, you open the breaker yourself."""
    disturb_at_s: NonNegative = 480.0
    """When the dump load comes on."""
    disturb_for_s: Positive = 60.0
    """How long the dump load stays on. It may still be on when control begins."""
    disturb_w: NonNegative = 1000.0
    """The dump load's power, or 0 for none. The three `disturb_` keys are short for one event.

    If the script lists events and has none of these keys, this is 0.
    """
    control_at_s: NonNegative = 600.0
    """When the policy takes over."""
    control_for_s: Positive = 1800.0
    """How long the policy may stay in charge. Left out, a frequency log is played to its end."""
    until_restored: bool = True
    """Whether control ends as soon as the frequency is restored, after the last listed event.

    If the script lists events, the default is false.
    """
    restored_within_hz: NonNegative = 0.0
    """How close to nominal counts as restored. An island with droop needs a margin."""
    settle_s: NonNegative = 180.0
    """How long the trial goes on after control, at the least."""
    event: Annotated[tuple[ScriptEvent, ...], Field(max_length=MOST_EVENTS)] = ()

    @model_validator(mode="before")
    @classmethod
    def _defaults_with_events(cls, table: Any) -> Any:
        if not (isinstance(table, dict) and table.get("event")):
            return table
        defaults: dict[str, Any] = {"until_restored": False}
        if not any(str(key).startswith("disturb_") for key in table):
            defaults["disturb_w"] = 0.0
        return defaults | table

    @model_validator(mode="after")
    def _events_in_time(self) -> Self:
        end_s = self.control_at_s + self.control_for_s
        for number, event in enumerate(self.event, 1):
            if event.at_s >= end_s:
                raise ValueError(
                    f"event {number} comes at {event.at_s:g} s, and control ends at {end_s:g} s; "
                    "lower its at_s, or raise control_for_s"
                )
        return self

    def events(self, of_grid: GridEvent | None = None) -> list[ScriptEvent]:
        """The events in order of time, with those that `disturb_w` and `of_grid` are short for."""
        events, step = list(self.event), ScriptEvent.model_construct
        if self.disturb_w:
            events += [
                step(at_s=self.disturb_at_s, load_w=self.disturb_w, for_s=self.disturb_for_s)
            ]
        if of_grid:  # unlike a listed event, it may be both a step and a trip, or neither
            events += [step(at_s=of_grid.at_s, load_w=of_grid.load_w or None, trip=of_grid.trip)]
        return sorted(events, key=lambda event: event.at_s)

    def open_loop(self, control_for_s: float) -> Self:
        """This script for a played frequency: control begins at once, and lasts `control_for_s`.

        The fridges cannot move such a frequency, so there is no island to disturb or restore.
        """
        return self.model_copy(
            update={
                "island": False,
                "disturb_w": 0.0,
                "event": (),
                "control_at_s": 0.0,
                "control_for_s": float(control_for_s),
                "until_restored": False,
            }
        )

    def replaced_in(self, other: Self) -> list[str]:
        """The values that were written for this script and differ in `other`, as `key = value`."""
        return [
            "script.event"
            if key == "event"
            else f"script.{key} = {json.dumps(value).removesuffix('.0')}"
            for key, value in self
            if key in self.model_fields_set and value != getattr(other, key)
        ]


class PeriodSettings(Settings):
    """How often things happen, on real and simulated devices alike."""

    cycle_s: Annotated[float, Field(ge=0.05, le=10)] = 1.0
    """The time between two runs of the controller."""
    meter_s: Period = 1.0
    """The time between readings of the meter, the loads and the operator's signal."""
    power_s: Period = 10.0
    """The time between reports of a fridge's power."""
    temperature_s: Period = 120.0
    """The time between reports of a fridge's temperature."""


class PolicySettings(PluginChoice):
    """The policy in charge. Each policy's own settings go in a table of its name."""

    group = "policies"
    key = "policy"

    name: str = "syslab"
    """An installed policy, or the name of a class that was given with `--policy`."""

    def make(self, seed: int) -> Policy:
        kind: type[Policy] = plugins.load(self.group, self.name)
        return kind(self.settings_of(self.name), seed)


class ModelSettings(PluginChoice):
    """The model that predicts each fridge's OFF time, by which the policies rank the fridges."""

    group = "models"
    key = "model"

    name: str = "robust"
    """`robust`, the paper's `slope`, another installed model, or a class given with `--model`."""

    def maker(self) -> MakeModel:
        return functools.partial(plugins.load(self.group, self.name), self.settings_of(self.name))


def _address(text: str) -> str:
    address = Address.parse(text)
    if address.scheme not in plugins.names("drivers"):
        remedy = plugins.remedy("drivers", address.scheme)
        raise ValueError(f"no driver for {address.scheme}://; {remedy}")
    return str(address)


class DeviceEntry(Settings):
    """A real device."""

    address: Annotated[str, AfterValidator(_address)]
    """Its protocol, link and place on the link, such as "modbus://192.0.2.10:502?unit=1"."""
    profile: UserPath
    """The name of a bundled profile, or the path of your own."""


class FridgeEntry(Settings):
    """A real fridge."""

    name: Annotated[str, Field(min_length=1, max_length=80)]
    """Its name in records and reports."""
    plug: DeviceEntry
    """The plug or relay that switches the fridge."""
    power_meter: DeviceEntry | None = None
    """What measures its power, if the plug does not."""
    thermometer: DeviceEntry | None = None
    """The thermometer in the fridge.

    Without one, a shed lasts at most `guard.blind_share` of a recent off period.
    """
    rated_w: Positive | None = None
    """The compressor's nameplate power. Left out, it is measured."""
    restart_delay_s: NonNegative = ASSUMED_DELAY_S
    """How long the compressor may wait after its power returns.

    Left out, it is measured. Until then it is the longest delay that the SYSLAB paper reports.
    """
    thermostat_c: Span | None = None
    """The thermostat's limits, as `[lower, upper]`. Left out, they are learnt."""
    limit_c: Temperature | None = None
    """The temperature that the guard keeps this fridge below."""
    floor_c: Temperature | None = None
    """The temperature that the guard keeps this fridge above, if its thermostat is set cold."""
    running_above_w: Positive | None = None
    """The compressor counts as running above this power.

    Left out, it is 30 W, or more for a fridge that draws much while it is idle.
    """
    never_stops: bool = False
    """True to use a fridge whose compressor only slows down, as an inverter's does.

    It then needs a thermometer, a `limit_c`, and its power at full speed as `rated_w`.
    """

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.thermostat_c and self.thermostat_c[0] == self.thermostat_c[1]:
            raise ValueError("give thermostat_c two different values, or leave it out")
        if self.floor_c is not None and self.limit_c is not None and self.floor_c >= self.limit_c:
            raise ValueError("put floor_c below limit_c")
        if self.never_stops and None in (self.thermometer, self.limit_c, self.rated_w):
            raise ValueError("never_stops needs a thermometer, a limit_c and a rated_w; add them")
        return self


class BenchSettings(Settings):
    """Statements that relax a safety check. coldloop takes your word for them."""

    accept_no_timer: tuple[str, ...] = ()
    """Fridges whose plugs have no timer, by name. If the controller dies, they stay off."""
    emulated: bool = False
    """True if every device is an emulator, which allows a `speed` above 1.

    `coldloop emulate` sets it. Never set it for real devices.
    """


class LogsSettings(Settings):
    """Logs that take the place of devices."""

    fridges: LogSettings | None = None
    """Power logs that the simulated fridges play."""
    frequency: LogSettings | None = None
    """A frequency to play instead of the meter's. The fridges cannot move it."""
    request: LogSettings | None = None
    """An operator's request to play, in watts of reduction."""


class TrialConfig(Config):
    """A trial: simulated, on a bench, or part of each."""

    kind: Literal["trial"] = "trial"
    """The kind of config. `coldloop run` takes a trial."""
    speed: Annotated[float, Field(gt=0, le=10_000)] | None = None
    """How many times faster than the wall clock the trial runs.

    Left out, it runs in real time if any device is real or emulated, and otherwise as fast as it
    can.
    """
    grid: GridSettings = GridSettings()
    script: ScriptSettings = ScriptSettings()
    periods: PeriodSettings = PeriodSettings()
    policy: PolicySettings = Field(default={}, validate_default=True)
    model: ModelSettings = Field(default={}, validate_default=True)
    guard: GuardSettings = GuardSettings()
    bench: BenchSettings = BenchSettings()
    meter: DeviceEntry | None = None
    """What measures the grid's frequency and power."""
    battery: DeviceEntry | None = None
    """The load that stands in for the fridges, if `grid.fridges` is `emulated`."""
    dump_load: DeviceEntry | None = None
    """The load that disturbs the grid."""
    signal: DeviceEntry | None = None
    """Where an operator's request comes from."""
    fridge: Annotated[tuple[FridgeEntry, ...], Field(max_length=MOST_FRIDGES)] = ()
    logs: LogsSettings = LogsSettings()
    lab: LabSettings = LabSettings()

    @property
    def simulated_fridges(self) -> int:
        """How many fridges the simulated lab adds to those that the config lists."""
        if self.lab.fleet.count is not None:
            return self.lab.fleet.count
        return 0 if self.fridge else 25

    @property
    def events(self) -> list[ScriptEvent]:
        """The events that have figures, short forms included. Only an island's have any."""
        if not self.script.island or self.logs.frequency:
            return []
        return self.script.events(self.lab.grid.event if self.lab.grid and not self.meter else None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = Counter(entry.name for entry in self.fridge)
        periods, guard = self.periods, self.guard
        problems = [
            *(f"fridge: {name!r} is there twice; rename one" for name in names if names[name] > 1),
            *self._shared_devices(),
            *self._shared_ports(),
            *(
                f"bench.accept_no_timer: no fridge is called {name!r}; {suggest(name, names)}"
                for name in self.bench.accept_no_timer
                if name not in names
            ),
            *(
                f"periods.{period}: every reading would be stale; raise guard.{stale} above it"
                for period, stale in _STALE_AFTER.items()
                if getattr(periods, period) >= getattr(guard, stale)
            ),
            *(
                f"logs.{name}.path: is missing; add it"
                for name, log in self.logs
                if log and not log.path
            ),
        ]
        if not names and not self.simulated_fridges:
            problems.append("lab.fleet.count: there is no fridge; raise it, or list a [[fridge]]")
        if self.battery and self.grid.fridges == "direct":
            problems.append('battery: has no use while grid.fridges = "direct"; remove one')
        if problems:
            raise ValueError("; ".join(problems[:5]))
        return self

    def _shared_devices(self) -> Iterator[str]:
        for part in _FRIDGE_PARTS:
            owners: dict[Address, str] = {}
            for entry in self.fridge:
                if at := getattr(entry, part):
                    device = device_of(Address.parse(at.address))
                    if device in owners:
                        yield (
                            f"fridge: two have the {part} at {at.address}, "
                            f"{owners[device]!r} and {entry.name!r}; give each its own"
                        )
                    owners[device] = entry.name

    def _shared_ports(self) -> Iterator[str]:
        entries = [self.meter, self.battery, self.dump_load, self.signal]
        entries += [getattr(entry, part) for entry in self.fridge for part in _FRIDGE_PARTS]
        links = {
            address.link: address
            for address in (Address.parse(one.address) for one in entries if one)
        }
        users: dict[Address, Address] = {}
        for address in links.values():
            if port := exclusive_port(address):
                first = users.setdefault(port, address)
                if first.scheme != address.scheme:
                    yield (
                        f"{first.link} and {address.link} are one port, which cannot carry two "
                        "protocols; correct one address"
                    )


_FRIDGE_PARTS = ("plug", "power_meter", "thermometer")
_STALE_AFTER = {
    "meter_s": "frequency_stale_s",
    "power_s": "power_stale_s",
    "temperature_s": "temperature_stale_s",
}
