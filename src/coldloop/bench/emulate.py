"""The simulated lab on real sockets and serial ports, for a controller in another process."""

import contextlib
import math
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from coldloop.control.site import DUMP_LOAD
from coldloop.devices import Clock, Device, Emulator, Quantity
from coldloop.errors import InputError
from coldloop.plant.lab import Lab
from coldloop.settings import load_config
from coldloop.site import wire
from coldloop.site.build import Site, build_site
from coldloop.site.config import TrialConfig
from coldloop.site.events import standing_load_w
from coldloop.site.played import load_logs

_ABANDONED_S = 60.0


class _Unattended:
    """With nobody to work it, the breaker opens with the dump load and closes after the trial.

    A trial is over once no set-point has been written or read back for a minute. A Modbus driver
    only reads back a set-point that has not changed, which its emulator notes.
    """

    def __init__(self, lab: Lab, emulators: Sequence[Emulator], standing_w: float = 0.0) -> None:
        """`standing_w` is what the dump load draws before the script's first event."""
        self._lab, self._emulators, self._standing_w = lab, emulators, standing_w
        self._commanded_s = -math.inf

    def switch(self, name: str, on: bool) -> None:
        self._lab.switch(name, on)

    def measure(self, name: str, quantity: Quantity) -> float | None:
        read_s = [one.set_point_read_s for one in self._emulators]
        if self._lab.now() > max(self._commanded_s, *read_s) + _ABANDONED_S:
            self._lab.island.close_breaker()
        return self._lab.measure(name, quantity)

    def set_power(self, name: str, power_w: float) -> None:
        self._commanded_s = self._lab.now()
        if name == DUMP_LOAD and power_w > 0 and not self._lab.island.islanded:
            self._lab.set_power(name, self._standing_w)
            self._lab.open_breaker()
        self._lab.set_power(name, power_w)


class Served(NamedTuple):
    endpoints: list[Device]
    site_file: Path
    """The config for a controller of this lab."""
    lab: Lab
    emulators: Sequence[Emulator]


@contextlib.asynccontextmanager
async def serve_lab(config: TrialConfig, folder: Path) -> AsyncIterator[Served]:
    """A config with no [lab.wire] gets that of syslab-wire."""
    if not any(dict(config.lab.wire).values()):
        default = load_config(TrialConfig, "syslab-wire").lab.wire
        config = config.model_copy(update={"lab": config.lab.model_copy(update={"wire": default})})
    site, clock = build_site(config, load_logs(config.logs), arm=False), Clock(config.speed or 1)
    site.lab.now = clock.now
    emulators = wire.make_emulators(site, clock, folder.resolve())
    if not emulators:
        raise InputError(
            "every device of this config has an address, so there is none to emulate; to "
            "rehearse, run `coldloop emulate syslab-wire` and use the site file that it writes"
        )
    backing = _Unattended(site.lab, emulators, standing_load_w(config.script.events()))
    for emulator in emulators:
        emulator.backing = backing
    async with wire.serving(site.devices, emulators) as devices:
        site.lab.relay_faults.start(clock, clock.now())
        served = [device for device in devices if device.name in site.wired]
        path = folder / "site.toml"
        path.write_text(tomli_w.dumps(_site_table(config, site, served)), encoding="utf-8")
        yield Served(endpoints=served, site_file=path, lab=site.lab, emulators=emulators)


def _site_table(config: TrialConfig, site: Site, served: Sequence[Device]) -> dict[str, Any]:
    table: dict[str, Any] = {"format": config.format}
    table |= config.model_dump(mode="json", exclude_defaults=True)
    table["lab"].pop("wire")
    if config.lab.wire.plug and config.lab.fault:  # the relays and their faults stay in this lab
        faults = [fault for fault in config.lab.fault if not fault.opens_relay]
        table["lab"]["fault"] = [fault.model_dump(mode="json") for fault in faults]
    # With a frequency log, a script's value that was written differs from the same one by default.
    table["script"] = config.script.model_dump(mode="json", exclude_unset=True)
    table.setdefault("bench", {})["emulated"] = not site.real
    at = {one.name: {"address": str(one.address), "profile": one.profile} for one in served}
    table |= {name: endpoint for name, endpoint in at.items() if name in TrialConfig.model_fields}
    for spec in site.fridges:
        if spec.plug in at:
            table["lab"].setdefault("fleet", {})["count"] = 0
            table.get("logs", {}).pop("fridges", None)
            entry = {
                "name": spec.name,
                "restart_delay_s": spec.restart_delay_s,
                "plug": at[spec.plug],
            }
            entry |= {"rated_w": spec.rated_w, "thermometer": at.get(spec.thermometer or "")}
            table.setdefault("fridge", []).append(entry)
    return dict(_without_none(table))


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list) else value
