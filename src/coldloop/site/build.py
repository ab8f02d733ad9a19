"""From a config to the devices, the fridges and the simulated lab of one trial.

A device is one of four kinds. Those with no address are simulated by the lab, or play a log. Those
with an address are real, unless their driver says that it is a model.
"""

import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from coldloop.control.site import (
    ASSUMED_DELAY_S,
    BATTERY,
    DUMP_LOAD,
    METER,
    SIGNAL,
    FridgeSpec,
    plug_of,
    power_meter_of,
    thermometer_of,
)
from coldloop.devices import Address, Device, Role
from coldloop.errors import InputError
from coldloop.grids.choice import check_trip
from coldloop.plant.fridge import Appliance
from coldloop.plant.lab import Lab
from coldloop.plant.population import draw_fleet
from coldloop.plant.realistic.fleet import draw_kinds
from coldloop.plant.recorded import play_fleet
from coldloop.plant.settings import Emulated
from coldloop.site.addresses import is_model
from coldloop.site.config import DeviceEntry, FridgeEntry, TrialConfig
from coldloop.site.events import standing_load_w
from coldloop.site.played import Logs, PlayedSignal

SIMULATED = Address("simulated", "lab")
PLAYED = Address("played", "log")


@dataclass(frozen=True)
class Site:
    """What a trial runs on."""

    devices: Sequence[Device]
    real: Sequence[Device]
    """The devices that only `--arm` may move."""
    models: Sequence[Device]
    """The devices whose drivers are models."""
    wired: Mapping[str, Emulated]
    """How each simulated device that [lab.wire] covers is emulated, by name."""
    fridges: Sequence[FridgeSpec]
    """Those that the config lists come first, and then the simulated ones."""
    lab: Lab
    signals: dict[str, PlayedSignal]
    """What is played, by device."""
    speed: float | None
    """Times faster than the wall clock, or None on the virtual clock."""


def build_site(config: TrialConfig, logs: Logs, arm: bool) -> Site:
    """Draw the simulated fridges and list every device. No driver is built and no link opened."""
    fleet, count = config.lab.fleet, config.simulated_fridges
    appliances: Sequence[Appliance]
    if logs.fridges:
        appliances = play_fleet(logs.fridges, fleet, count, config.seed)
    elif fleet.kind:
        appliances = draw_kinds(fleet, count, config.seed)
    else:
        appliances = draw_fleet(fleet, count, config.seed)
    names = [fridge.name for fridge in appliances]
    if taken := {entry.name for entry in config.fridge}.intersection(names):
        raise InputError(
            f"fridge: a simulated fridge is called {min(taken)!r}; rename the real one"
        )
    played = {METER: logs.frequency, SIGNAL: logs.request}
    signals = {name: signal for name, signal in played.items() if signal}
    periods_s = {fridge.name: _thermometer_period_s(fridge, config) for fridge in appliances}
    devices = _devices(config, played=signals, simulated_fridges=periods_s)
    return Site(
        devices=devices,
        real=[device for device in devices if _is_real(device)],
        models=[device for device in devices if is_model(device.address)],
        wired={device.name: how for device in devices if (how := _wire_of(device, config))},
        fridges=[
            *(_listed_spec(entry, arm) for entry in config.fridge),
            *(_simulated_spec(fridge, config) for fridge in appliances),
        ],
        lab=_lab(config, logs, appliances),
        signals=signals,
        speed=speed_of(config, played=signals),
    )


def _lab(config: TrialConfig, logs: Logs, appliances: Sequence[Appliance]) -> Lab:
    """The simulated lab, made ready for the script's events."""
    settings, script = config.lab, config.script
    if config.meter or logs.frequency or not script.island:  # nothing would read its grid
        settings = settings.model_copy(update={"grid": None})
    if settings.island.generator_w:  # the standing load must not upset the balance that was set
        generator_w = settings.island.generator_w + standing_load_w(script.events())
        island = settings.island.model_copy(update={"generator_w": generator_w})
        settings = settings.model_copy(update={"island": island})
    direct = config.grid.fridges == "direct"
    lab = Lab(settings, appliances, config.grid.nominal_hz, direct, config.seed)
    tripped = {settings.grid.event.trip} if settings.grid and settings.grid.event else set()
    for number, event in enumerate(script.event, 1):
        if event.trip:
            key = f"script.event.{number}.trip"
            check_trip(lab.island.grid, event.trip, key)
            if event.trip in tripped:
                raise InputError(f"{key}: another event trips {event.trip!r} too; remove one")
            tripped.add(event.trip)
    lab.island.trips_s = {event.trip: event.at_s for event in script.event if event.trip}
    return lab


def speed_of(config: TrialConfig, played: Collection[str]) -> float | None:
    """How many times faster than the wall clock a trial runs, or None for the virtual clock.

    The clock is virtual unless the config sets a speed, or a device is real or behind a wire.
    `played` names the devices whose place a log takes.
    """
    if config.speed:
        return config.speed
    fleet = config.lab.fleet
    period_s = config.periods.temperature_s if fleet.thermometers else None
    one_for_all = {"any": period_s} if config.simulated_fridges else {}
    devices = _devices(config, played, simulated_fridges=one_for_all)
    if any(_is_real(device) or _wire_of(device, config) for device in devices):
        return 1.0
    return None


def real_devices(config: TrialConfig) -> list[Device]:
    """The devices that the config gives an address for, apart from models."""
    devices = _devices(config, played=(), simulated_fridges={})
    return [device for device in devices if _is_real(device)]


def model_schemes(config: TrialConfig) -> list[str]:
    """The schemes of the config's addresses whose drivers are models."""
    devices = _devices(config, played=(), simulated_fridges={})
    return sorted({device.address.scheme for device in devices if is_model(device.address)})


def real_fridges(config: TrialConfig) -> list[FridgeEntry]:
    """The fridges that the config lists, apart from those whose plugs are models."""
    return [entry for entry in config.fridge if _has_real_plug(entry)]


def fridge_devices(entry: FridgeEntry, config: TrialConfig) -> list[Device]:
    """The plug of a listed fridge, and its power meter and thermometer if it has them."""
    name, periods = entry.name, config.periods
    parts = (
        (plug_of(name), Role.PLUG, entry.plug, periods.power_s),
        (power_meter_of(name), Role.METER, entry.power_meter, periods.power_s),
        (thermometer_of(name), Role.THERMOMETER, entry.thermometer, periods.temperature_s),
    )
    return [
        _listed_device(device, role, at, period_s, config.seed)
        for device, role, at, period_s in parts
        if at
    ]


def _is_real(device: Device) -> bool:
    return device.address not in (SIMULATED, PLAYED) and not is_model(device.address)


def _has_real_plug(entry: FridgeEntry) -> bool:
    return not is_model(Address.parse(entry.plug.address))


def _wire_of(device: Device, config: TrialConfig) -> Emulated | None:
    if device.address != SIMULATED:
        return None
    key = device.name if device.role is Role.LOAD else device.role
    how: Emulated | None = getattr(config.lab.wire, key)
    return how


def _devices(
    config: TrialConfig, played: Collection[str], simulated_fridges: Mapping[str, float | None]
) -> list[Device]:
    """`simulated_fridges` gives the period of each one's thermometer, or None if it has none."""
    devices, periods = _grid_devices(config, played), config.periods
    for entry in config.fridge:
        devices += fridge_devices(entry, config)
    for name, period_s in simulated_fridges.items():
        devices.append(Device(plug_of(name), Role.PLUG, SIMULATED, "", periods.power_s))
        if period_s:
            devices.append(Device(thermometer_of(name), Role.THERMOMETER, SIMULATED, "", period_s))
    return devices


def _grid_devices(config: TrialConfig, played: Collection[str]) -> list[Device]:
    parts = (
        (METER, Role.METER, config.meter, True),
        (BATTERY, Role.LOAD, config.battery, config.grid.fridges == "emulated"),
        (DUMP_LOAD, Role.LOAD, config.dump_load, any(one.load_w for one in config.script.events())),
        (SIGNAL, Role.SIGNAL, config.signal, False),
    )
    devices, period_s = [], config.periods.meter_s
    for name, role, entry, is_needed in parts:
        if name in played:
            devices.append(Device(name, role, PLAYED, "", period_s))
        elif entry:
            devices.append(_listed_device(name, role, entry, period_s, config.seed))
        elif is_needed:
            devices.append(Device(name, role, SIMULATED, "", period_s))
    return devices


def _listed_device(name: str, role: Role, entry: DeviceEntry, period_s: float, seed: int) -> Device:
    return Device(
        name=name,
        role=role,
        address=Address.parse(entry.address),
        profile=entry.profile,
        period_s=period_s,
        seed=zlib.crc32(f"{seed} {name}".encode(errors="replace")),
    )


def _listed_spec(entry: FridgeEntry, arm: bool) -> FridgeSpec:
    return FridgeSpec(
        plug=plug_of(entry.name),
        power_meter=power_meter_of(entry.name) if entry.power_meter else plug_of(entry.name),
        thermometer=thermometer_of(entry.name) if entry.thermometer else None,
        live=arm or not _has_real_plug(entry),
        delay_is_assumed="restart_delay_s" not in entry.model_fields_set,
        **entry.model_dump(exclude={"plug", "power_meter", "thermometer"}),
    )


def _thermometer_period_s(fridge: Appliance, config: TrialConfig) -> float | None:
    if not (config.lab.fleet.thermometers and fridge.thermometer.present):
        return None
    return fridge.thermometer.period_s or config.periods.temperature_s


def _simulated_spec(fridge: Appliance, config: TrialConfig) -> FridgeSpec:
    """The controller is told what the config declares, and nothing else of the simulation."""
    delay_s = ASSUMED_DELAY_S
    if config.lab.fleet.declare_restart_delays:
        delay_s = fridge.model.restart_delay_s
    spec = FridgeSpec(
        fridge.name,
        plug=plug_of(fridge.name),
        power_meter=plug_of(fridge.name),
        thermometer=thermometer_of(fridge.name) if _thermometer_period_s(fridge, config) else None,
        restart_delay_s=delay_s,
        delay_is_assumed=not config.lab.fleet.declare_restart_delays,
    )
    return fridge.declare(spec)
