"""A device's attributes and reports, as the Cluster Library shows them."""

import asyncio
import contextlib
import itertools
import struct
from collections.abc import Callable

from coldloop.devices import Backing, EmulatedDevice, Quantity
from coldloop_drivers.zigbee import ids
from coldloop_drivers.zigbee.emulated.network import Endpoint, Member, Network
from coldloop_drivers.zigbee.ids import Attribute, Cluster, DataType, Frame, General
from coldloop_drivers.zigbee.profile import TEMPERATURE_STEP_C, ZigbeeProfile

SUCCESS, UNSUPPORTED_COMMAND, UNSUPPORTED_ATTRIBUTE = 0x00, 0x81, 0x86
_FROM_SERVER = 0x18
"""Frame control: a general command to the client, which need not answer it."""
_OF_CLUSTER, _HAS_MAKER = 0x01, 0x04
_SIZES = {
    DataType.BOOL: 1,
    DataType.ENUM8: 1,
    DataType.UINT8: 1,
    DataType.UINT16: 2,
    DataType.INT16: 2,
    DataType.BITMAP16: 2,
    DataType.UINT24: 3,
    DataType.INT24: 3,
    DataType.UINT32: 4,
    DataType.UINT48: 6,
}
_DISCRETE = (DataType.BOOL, DataType.ENUM8, DataType.BITMAP16)
"""A request for reports gives no reportable change for these types."""
_MAINS, _BATTERY = 0x01, 0x03
_MAKERS = {
    ids.SAFE_MINUTES: ids.DEVELCO,
    ids.SAFE_STATE: ids.DEVELCO,
    ids.AQARA_MEMORY: ids.AQARA,
    ids.AQARA_AUTO_OFF: ids.AQARA,
}
"""The attributes that are found only by a request with their maker's code."""

Value = float | str | bytes | None
"""None goes out as the invalid marker."""


def encode(kind: DataType, value: Value) -> bytes:
    if isinstance(value, str):
        value = value.encode()
    if isinstance(value, bytes):
        return bytes([kind, len(value)]) + value
    size, signed = _SIZES[kind], kind in (DataType.INT16, DataType.INT24)
    if value is not None:
        with contextlib.suppress(OverflowError, ValueError):
            return bytes([kind]) + round(value).to_bytes(size, "little", signed=signed)
    return bytes([kind]) + (b"\x00" * (size - 1) + b"\x80" if signed else b"\xff" * size)


class ZclDevice(Member):
    """The attributes with a docstring are there to inject faults."""

    def __init__(
        self, network: Network, entry: EmulatedDevice, profile: ZigbeeProfile, backing: Backing
    ) -> None:
        super().__init__(network, f"{entry.name} {entry.profile}")
        self.entry, self.profile, self.backing = entry, profile, backing
        self.attributes: dict[Attribute, Value | Callable[[], Value]] = {
            ids.MAKER: next(iter(profile.makers), "coldloop"),
            ids.MODEL: next(iter(profile.models), "emulated"),
            ids.FIRMWARE_VERSION: 1,
            ids.POWER_SOURCE: lambda: _BATTERY if self.on_battery else _MAINS,
        }
        """In counts. Put a value in to force it, or delete one to make it unsupported."""
        self.reports = True
        """If cleared, it accepts the set-up of reporting and never reports."""
        self.refuses: dict[int, int] = {}
        """The status with which it refuses a general command."""
        self._sequence = itertools.cycle(range(256))
        self._reporting: dict[Attribute, asyncio.TimerHandle] = {}
        self._watching: dict[Attribute, asyncio.TimerHandle] = {}
        self._reported: dict[Attribute, Value] = {}

    def start(self) -> None:
        clusters = tuple(sorted({attribute.cluster for attribute in self.attributes}))
        self.endpoints[self.profile.endpoint] = Endpoint(ids.HOME_AUTOMATION, clusters)

    def stop(self) -> None:
        for timers in (self._reporting, self._watching):
            while timers:
                timers.popitem()[1].cancel()

    def report(self, *attributes: Attribute) -> None:
        """Send these attributes of one cluster now."""
        records = b"".join(struct.pack("<H", a.id) + self._encoded(a) for a in attributes)
        head = bytes([_FROM_SERVER, next(self._sequence), General.REPORT])
        self.send(self.profile.endpoint, attributes[0].cluster, head + records)
        self._reported |= {attribute: self._value(attribute) for attribute in attributes}

    def send_alarm(self, code: int, cluster: int) -> None:
        head = bytes([_FROM_SERVER | _OF_CLUSTER, next(self._sequence), ids.ALARM_COMMAND])
        self.send(self.profile.endpoint, Cluster.ALARMS, head + struct.pack("<BH", code, cluster))

    def _report_if_asked(self, attribute: Attribute) -> None:
        asked = attribute in self._reporting and attribute.cluster in self.bound
        if self.reports and asked and attribute in self.attributes:
            self.report(attribute)

    def _report_every(self, attribute: Attribute, period_s: float) -> None:
        def tick() -> None:
            self._report_every(attribute, period_s)
            self._report_if_asked(attribute)

        if attribute in self._reporting:
            self._reporting[attribute].cancel()
        self._reporting[attribute] = self.network.clock.call_later(period_s, tick)

    def _report_changes(self, attribute: Attribute, period_s: float, change: int) -> None:
        """Look at a value once in `period_s`, and report it if it has moved by `change` counts."""

        def tick() -> None:
            self._report_changes(attribute, period_s, change)
            last, now = self._reported[attribute], self._value(attribute)
            if isinstance(last, int | float) and isinstance(now, int | float):
                has_changed = abs(now - last) >= change
            else:
                has_changed = now != last
            if has_changed:
                self._report_if_asked(attribute)

        if attribute in self._watching:
            self._watching[attribute].cancel()
        self._reported.setdefault(attribute, self._value(attribute))
        self._watching[attribute] = self.network.clock.call_later(period_s, tick)

    def _value(self, attribute: Attribute) -> Value:
        value = self.attributes.get(attribute)
        return value() if callable(value) else value

    def _encoded(self, attribute: Attribute) -> bytes:
        return encode(attribute.kind, self._value(attribute))

    def _measured(self, quantity: Quantity, step: float) -> Callable[[], Value]:
        def counts() -> Value:
            value = self.backing.measure(self.entry.name, quantity)
            return None if value is None else value / step

        return counts

    def _handle(self, frame: Frame) -> None:
        if frame.endpoint == 0:
            super()._handle(frame)
            return
        control = frame.data[0]
        maker = int.from_bytes(frame.data[1:3], "little") if control & _HAS_MAKER else None
        sequence, command, *rest = frame.data[1 if maker is None else 3 :]
        body, general = bytes(rest), not control & 0x03
        if general and command == General.DEFAULT_RESPONSE:
            return
        served = frame.endpoint == self.profile.endpoint
        answer = General.DEFAULT_RESPONSE, bytes([command, UNSUPPORTED_COMMAND])
        if served and general:
            answer = self._general(frame.cluster, command, body, maker) or answer
        elif served and frame.cluster == Cluster.ON_OFF:
            answer = General.DEFAULT_RESPONSE, bytes([command, self._command(command, body, maker)])
        if maker is None:
            head = bytes([_FROM_SERVER])
        else:
            head = struct.pack("<BH", _FROM_SERVER | _HAS_MAKER, maker)
        self.send(frame.endpoint, frame.cluster, head + bytes([sequence, answer[0]]) + answer[1])

    def _command(self, command: int, body: bytes, maker: int | None) -> int:
        return UNSUPPORTED_COMMAND

    def _general(
        self, cluster: int, command: int, body: bytes, maker: int | None
    ) -> tuple[General, bytes] | None:
        known = {
            a.id: a
            for a in self.attributes
            if a.cluster == cluster and _MAKERS.get(a) in (None, maker)
        }
        if command == General.READ:
            records = (
                struct.pack("<HB", id_, SUCCESS) + self._encoded(known[id_])
                if id_ in known
                else struct.pack("<HB", id_, UNSUPPORTED_ATTRIBUTE)
                for (id_,) in struct.iter_unpack("<H", body)
            )
            return General.READ_RESPONSE, b"".join(records)
        if command == General.CONFIGURE:
            return General.CONFIGURE_RESPONSE, self._configure(known, body)
        if command != General.WRITE:
            return None
        attribute = known.get(int.from_bytes(body[:2], "little"))
        if attribute is None or command in self.refuses:
            status = self.refuses.get(command, UNSUPPORTED_ATTRIBUTE)
            return General.WRITE_RESPONSE, bytes([status]) + body[:2]
        self._write(attribute, int.from_bytes(body[3:], "little"))
        return General.WRITE_RESPONSE, bytes([SUCCESS])

    def _configure(self, known: dict[int, Attribute], body: bytes) -> bytes:
        """Take each record of a request for reports. The answer lists those that are refused."""
        refused = b""
        while body:
            id_, kind, shortest_s, longest_s = struct.unpack_from("<xHBHH", body)
            end = 8 if kind in _DISCRETE else 8 + _SIZES[DataType(kind)]
            change = int.from_bytes(body[8:end], "little")
            if id_ not in known or General.CONFIGURE in self.refuses:
                status = self.refuses.get(General.CONFIGURE, UNSUPPORTED_ATTRIBUTE)
                refused += bytes([status]) + body[:3]
            elif longest_s:
                self._report_every(known[id_], longest_s)
                if change:
                    self._report_changes(known[id_], max(shortest_s, 1), change)
            body = body[end:]
        return refused or bytes([SUCCESS])

    def _write(self, attribute: Attribute, value: int) -> None:
        self.attributes[attribute] = value


class EmulatedThermometer(ZclDevice):
    def __init__(
        self, network: Network, entry: EmulatedDevice, profile: ZigbeeProfile, backing: Backing
    ) -> None:
        super().__init__(network, entry, profile, backing)
        self.on_battery = True
        self.attributes[ids.TEMPERATURE] = self._measured(Quantity.TEMPERATURE, TEMPERATURE_STEP_C)

    def start(self) -> None:
        super().start()
        if not self.profile.set_up_reporting:
            self.bound.add(Cluster.TEMPERATURE)
            self._report_every(ids.TEMPERATURE, self.entry.period_s)
