"""The simulated lab as a real-time simulator would serve it: one sample in each direction."""

import asyncio
import contextlib
import math
import socket
from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from pathlib import Path

from coldloop.devices import (
    Address,
    Backing,
    Clock,
    Device,
    EmulatedDevice,
    Emulator,
    Role,
)
from coldloop.errors import DeviceError
from coldloop_drivers.villas.address import LOOPBACK, UdpEnds
from coldloop_drivers.villas.formats import JsonFormat, Layout, VillasSample
from coldloop_drivers.villas.peer import READ_EVERY_S, Peer
from coldloop_drivers.villas.profile import read_profile, shared_format
from coldloop_drivers.villas.signals import DeviceSignals

_SENT_OPTIONS = {
    Role.METER: ("signal", "power"),
    Role.SIGNAL: ("signal",),
    Role.LOAD: ("power", "echo"),
}
"""The options of each role's address that name a signal from the simulator."""


class VillasEmulator(Emulator):
    """It sends a hundred samples a second of real time.

    A value that the lab cannot give is a NaN, which JSON leaves out. In OPAL-RT's format it obeys
    only packets with the ID 1.
    """

    silent = False
    """Set it to make the simulator stand still."""
    integer_powers = False
    """Set it before serving to make every power an integer, in both directions."""

    def __init__(
        self,
        scheme: str,
        devices: Sequence[EmulatedDevice],
        backing: Backing,
        clock: Clock,
        folder: Path,
    ) -> None:
        super().__init__(scheme, devices, backing, clock, folder)
        profiles = (read_profile(device.profile, device.role) for device in devices)
        self._format = shared_format(profiles, Layout())
        self._numbers: dict[str, dict[str, int]] = {}
        """Each device's signals, by the options of its address."""
        self._width = 0
        loads = [device.name for device in devices if device.role is Role.LOAD]
        for device in devices:
            keys = _SENT_OPTIONS[device.role]
            numbers = {key: number for number, key in enumerate(keys, self._width)}
            self._width += len(keys)
            if device.role is Role.LOAD:
                numbers = {"signal": loads.index(device.name), **numbers}
            self._numbers[device.name] = numbers
        self.set_points_w = dict.fromkeys(loads, 0.0)

    @contextlib.asynccontextmanager
    async def serve(self) -> AsyncIterator[dict[str, Address]]:
        port, drivers_port = _free_ports()
        ends = UdpEnds(peer=(LOOPBACK, drivers_port), listen=(LOOPBACK, port))
        layout = self._layout()
        peer = Peer(ends, replace(self._format, layout=layout), in_order=False)
        addresses, signals = {}, {}
        for name, device in self.devices.items():
            options = {"listen": drivers_port, **self._numbers[name], **self._declared(layout)}
            query = tuple((key, str(value)) for key, value in options.items())
            addresses[name] = address = Address(self.scheme, LOOPBACK, port, query=query)
            signals[name] = DeviceSignals(
                Device(name, device.role, address, device.profile, device.period_s)
            )
        async with peer.listening():
            task = asyncio.create_task(self._simulate(peer, signals, layout))
            try:
                yield addresses
            finally:
                task.cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    await task

    def _layout(self) -> Layout:
        """From the simulator's side, so its incoming signals are the set-points."""
        if not self.integer_powers:
            return Layout(in_id=1)
        meters = [name for name, device in self.devices.items() if device.role is Role.METER]
        frequencies = {self._numbers[name]["signal"] for name in meters}
        return Layout(
            in_integers=frozenset(range(len(self.set_points_w))),
            out_integers=frozenset(range(self._width)) - frequencies,
            in_id=1,
        )

    def _declared(self, layout: Layout) -> dict[str, object]:
        """The options that tell a driver of this layout."""
        mirrored = {"in_integers": layout.out_integers, "out_integers": layout.in_integers}
        options: dict[str, object] = {
            key: ",".join(map(str, sorted(numbers))) for key, numbers in mirrored.items() if numbers
        }
        if isinstance(self._format, JsonFormat):
            options["in_width"] = self._width
        return options

    async def _simulate(
        self, peer: Peer, signals: dict[str, DeviceSignals], layout: Layout
    ) -> None:
        while True:
            seen = peer.count
            peer.receive()
            if not self.silent:
                if peer.count > seen and peer.newest:
                    self._obey(peer.newest, signals)
                values = self._measure(signals)
                # An integer cannot be a NaN, so a sample that lacks one is not sent.
                if all(math.isfinite(values[number]) for number in layout.out_integers):
                    peer.send(values)
            await asyncio.sleep(READ_EVERY_S)

    def _obey(self, sample: VillasSample, signals: dict[str, DeviceSignals]) -> None:
        for name, own in signals.items():
            if own.set_point:
                with contextlib.suppress(DeviceError):  # the sample may lack this load's signal
                    self.set_points_w[name] = own.set_point.read(sample)
                    self.backing.set_power(name, self.set_points_w[name])

    def _measure(self, signals: dict[str, DeviceSignals]) -> list[float]:
        values = [math.nan] * self._width
        for name, own in signals.items():
            for quantity, signal in own.measured.items():
                if (value := self.backing.measure(name, quantity)) is not None:
                    values[signal.number] = value / signal.scale
            if own.echo:
                values[own.echo.number] = self.set_points_w[name] / own.echo.scale
        return values


def _free_ports() -> tuple[int, int]:
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as two:
        one.bind((LOOPBACK, 0))
        two.bind((LOOPBACK, 0))
        return one.getsockname()[1], two.getsockname()[1]
