"""What one Zigbee2MQTT process says of itself and of its devices."""

import contextlib
from dataclasses import dataclass
from typing import Any

from coldloop_drivers.mqtt.connection import in_slices
from coldloop_drivers.mqtt.device import MqttDevice
from coldloop_drivers.mqtt.payload import (
    MAX_BRIDGE_BYTES,
    Document,
    find,
    objects,
    parse,
    says_offline,
)

CACHE_REMEDY = "set advanced.cache_state to false in Zigbee2MQTT"
_ANSWERS_GET = 0b100
"""The bit of a property's `access` that says so."""


def names_a_device(name: str) -> bool:
    """Whether Zigbee2MQTT takes this for a friendly name, and not for a command or for itself."""
    levels = name.split("/")
    return all(levels) and levels[0] != "bridge" and not {"set", "get"}.intersection(levels)


@dataclass(frozen=True)
class Listing:
    """One entry in the bridge's list of devices."""

    model: str
    disabled: bool
    is_switch: bool
    properties: frozenset[str]
    gettable: frozenset[str]
    """The properties that the bridge reads from the device when asked on `/get`."""
    clusters: frozenset[str]


def read_listings(devices: Any) -> dict[str, Listing]:
    """By friendly name, from the content of `bridge/devices`."""
    return {
        name: _listing(entry)
        for entry in objects(devices)
        if isinstance(name := entry.get("friendly_name"), str)
    }


def _listing(entry: Document) -> Listing:
    exposes = objects(find(entry, ["definition", "exposes"]))
    switches = [expose for expose in exposes if expose.get("type") == "switch"]
    for switch in switches:
        exposes += objects(switch.get("features"))
    access = {str(expose.get("property")): expose.get("access") for expose in exposes}
    clusters: set[str] = set()
    if isinstance(endpoints := entry.get("endpoints"), dict):
        for endpoint in endpoints.values():
            if isinstance(served := find(endpoint, ["clusters", "input"]), list):
                clusters.update(map(str, served))
    return Listing(
        model=str(entry.get("model_id")),
        disabled=entry.get("disabled") is True,
        is_switch=bool(switches),
        properties=frozenset(access),
        gettable=frozenset(name for name, bits in access.items() if _answers_get(bits)),
        clusters=frozenset(clusters),
    )


def _answers_get(access: Any) -> bool:
    return access in range(8) and bool(int(access) & _ANSWERS_GET)


class Bridge:
    def __init__(self) -> None:
        self.devices: list[MqttDevice] = []
        self.caches: bool | None = None
        """Whether each message repeats old fields. None until the bridge has said."""
        self.listings: dict[str, Listing] = {}
        self.health_checks: dict[str, int] = {}
        """How many bridges have answered each check that is under way, by its transaction."""
        self._config: Any = None

    def on_info(self, topic: str, payload: bytes, retained: bool) -> None:
        with contextlib.suppress(ValueError):
            self._config = find(parse(payload, MAX_BRIDGE_BYTES), ["config"])
            self.caches = find(self._config, ["advanced", "cache_state"]) is not False

    def on_devices(self, topic: str, payload: bytes, retained: bool) -> None:
        with contextlib.suppress(ValueError):
            self.listings = read_listings(parse(payload, MAX_BRIDGE_BYTES))

    def on_state(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload:
            online = not says_offline(payload)
            in_slices(lambda device: device.set_online(online, retained), self.devices)

    def is_group(self, name: str) -> bool:
        groups = find(self._config, ["groups"])
        listed = objects(list(groups.values())) if isinstance(groups, dict) else []
        return any(group.get("friendly_name") == name for group in listed)

    def on_health(self, topic: str, payload: bytes, retained: bool) -> None:
        with contextlib.suppress(ValueError):
            transaction = find(parse(payload), ["transaction"])
            if not retained and isinstance(transaction, str) and transaction in self.health_checks:
                self.health_checks[transaction] += 1

    def options(self, name: str) -> Document:
        """The options in the bridge's configuration that hold for the device of this name."""
        shared, devices = find(self._config, ["device_options"]), find(self._config, ["devices"])
        options = dict(shared) if isinstance(shared, dict) else {}
        if isinstance(devices, dict):
            for own in objects(list(devices.values())):
                if own.get("friendly_name") == name:
                    options |= own
        return options
