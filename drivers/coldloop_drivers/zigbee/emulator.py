"""A Zigbee stick on a pty, with the simulated lab's plugs and thermometers on its network."""

import contextlib
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from coldloop.devices import Address, Backing, Clock, EmulatedDevice, Emulator, Role
from coldloop.errors import InputError
from coldloop_drivers.serial_line import SerialLine
from coldloop_drivers.zigbee import profile, require_extra
from coldloop_drivers.zigbee.emulated.deconz import DeconzStick
from coldloop_drivers.zigbee.emulated.devices import EmulatedThermometer, ZclDevice
from coldloop_drivers.zigbee.emulated.network import Network
from coldloop_drivers.zigbee.emulated.plug import EmulatedPlug
from coldloop_drivers.zigbee.emulated.znp import ZnpStick

_STICKS: dict[str, type[DeconzStick | ZnpStick]] = {"deconz": DeconzStick, "znp": ZnpStick}


class ZigbeeEmulator(Emulator):
    """The stick's faults are injected here, and a device's on its entry in `nodes`."""

    def __init__(
        self,
        scheme: str,
        devices: Sequence[EmulatedDevice],
        backing: Backing,
        clock: Clock,
        folder: Path,
    ) -> None:
        super().__init__(scheme, devices, backing, clock, folder)
        if scheme not in _STICKS:
            raise InputError(f"{scheme} sticks are not emulated; choose deconz or znp")
        require_extra(scheme)
        self.hung = False
        """While set, the stick neither hears nor says anything on its port."""
        self.network = Network(clock)
        self.line = SerialLine(folder.absolute() / f"{scheme}-stick", self._receive)
        self.stick = _STICKS[scheme](self.network, self._send)
        self.nodes: dict[str, ZclDevice] = {}
        for device in devices:
            kind = EmulatedPlug if device.role is Role.PLUG else EmulatedThermometer
            model = profile.load(device.profile, device.role)
            self.nodes[device.name] = kind(self.network, device, model, backing)

    @contextlib.asynccontextmanager
    async def serve(self) -> AsyncIterator[dict[str, Address]]:
        self.plug_in()
        try:
            for node in self.nodes.values():
                node.start()
            yield {
                name: Address(self.scheme, path=str(self.line.path), query=(("ieee", node.label),))
                for name, node in self.nodes.items()
            }
        finally:
            self.unplug()
            for node in self.nodes.values():
                node.stop()

    def relay_opened(self, name: str, cause: str | None) -> None:
        plug = self.nodes[name]
        assert isinstance(plug, EmulatedPlug)
        plug.relay_opened(cause)

    def plug_in(self) -> None:
        self.stick.power_up()
        self.line.plug_in()

    def unplug(self) -> None:
        """Pull the stick. The devices and their timers carry on."""
        self.line.unplug()

    def _receive(self, data: bytes) -> None:
        if not self.hung:
            self.stick.receive(data)

    def _send(self, data: bytes) -> None:
        if not self.hung:
            self.line.send(data)
