"""One relay of a board, as a plug.

One write both opens the circuit and starts the board's timer, and a renewal is the same write.
Each command is confirmed by reading the coils back. For channel 1 of a `waveshare-relay` and a
lease of 180 s, which is 0708 steps of 0.1 s, the requests are in hexadecimal:

            contact=nc      contact=no
    OFF     05 0200 0708    05 0400 0708
    ON      05 0000 0000    05 0000 FF00

docs/modbus.md lists the risks that remain.
"""

import asyncio
import math

from coldloop.devices import Device, Quantity
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.modbus.address import DeviceOptions
from coldloop_drivers.modbus.bus import now_s
from coldloop_drivers.modbus.client import SETTLE_S, Client, shows_in_time
from coldloop_drivers.modbus.frames import (
    COIL_OFF,
    COIL_ON,
    READ_COILS,
    READ_HOLDING,
    WRITE_COIL,
    Request,
    unpack_words,
)
from coldloop_drivers.modbus.profile import Relay

_IGNORED = "the board echoed the command and ignored it; is it in linkage mode, or the relay stuck?"
_COILS_PER_BYTE = 8
_SERVER_ITSELF = (0, 255)
"""On Modbus TCP, both unit numbers mean the server and not a unit behind it."""


class RelayChannel:
    quantities = frozenset({Quantity.RELAY})

    def __init__(
        self, client: Client, device: Device, options: DeviceOptions, relay: Relay
    ) -> None:
        if options.channel > relay.channels:
            raise InputError(f"{device.address}: channel: should be 1 to {relay.channels}")
        self.client, self._relay, self._index = client, relay, options.channel - 1
        self.coil = relay.coil + self._index
        self.unit = _SERVER_ITSELF[0] if options.unit in _SERVER_ITSELF else options.unit
        self._energised_is_on = options.contact == "no"
        self._timer = relay.timed_off if self._energised_is_on else relay.timed_on
        self.has_timer = self._timer is not None
        self._coils = b""
        """All of the board's coils, as they were last read."""
        self._coils_before = b""
        """The same, as the latest command began."""
        self._read_s = -math.inf
        self._has_unconfirmed_off = False

    @property
    def was_on(self) -> bool | None:
        """Whether the fridge had power when the coils were last read, if they have been."""
        return self._shows_on(self._coils) if self._coils else None

    def learn_from(self, other: "RelayChannel") -> bool:
        """Take the coils as `other` has read them. Say whether they show that this relay moved."""
        is_same_board = (other.unit, other._relay) == (self.unit, self._relay)
        if not is_same_board or not self._coils or other._read_s < self._read_s:
            return False
        was_on, self._coils, self._read_s = self.was_on, other._coils, other._read_s
        return self.was_on != was_on

    async def measure(self) -> dict[Quantity, float | DeviceError]:
        return {Quantity.RELAY: float(await self._is_on())}

    async def problems(self) -> list[str]:
        problems = []
        if self._energised_is_on:
            problems.append(
                "its fridge is on the normally open contact, so it has no power while the board "
                "has none, and may stay off after the board restarts; move the fridge to the "
                "normally closed contact, and remove contact=no from the address"
            )
        if self._relay.mode is not None and (mode := await self._mode(self._relay.mode)):
            problems.append(
                f"the relay is in mode {mode}, in which the board's input can switch the fridge "
                "off with no timer; set the normal mode by writing 0 to holding register "
                f"{self._relay.mode + self._index}"
            )
        return problems

    async def switch_off(self, lease_s: float) -> None:
        request = self._off_request(lease_s)
        is_renewal = self._has_unconfirmed_off or not self.was_on
        self._has_unconfirmed_off, self._coils_before = True, self._coils
        with self.client.insisting():
            reply = await self._write_off(request)
            await self._confirm(reply, on=False)
            if is_renewal and self.has_timer and isinstance(reply, DeviceError):
                # The coil reads the same with the old timer as with the new. Only a reply tells.
                reply = await self._write_off(request)
                if isinstance(reply, DeviceError):
                    raise DeviceError(f"it is off, but its lease may not be renewed: {reply}")
        self._has_unconfirmed_off = False

    async def switch_on(self) -> None:
        """A timer that still runs can only end by giving power."""
        with self.client.insisting():
            await self._switch_on()

    async def _switch_on(self) -> None:
        self._coils_before = self._coils
        reply = await self.client.write(self._coil_request(on=True))
        if self._has_unconfirmed_off:  # the coil may read on only because that OFF has yet to show
            await asyncio.sleep(SETTLE_S)
        await self._confirm(reply, on=True)
        self._has_unconfirmed_off = False

    async def _write_off(self, request: Request) -> bytes | DeviceError:
        reply = await self.client.write(request)
        if self.has_timer and isinstance(reply, bytes):
            is_our_timer = reply[:3] == request.pdu[:3]
            if is_our_timer and reply[3:] != request.pdu[3:]:
                await self._switch_on()
                raise DeviceError(
                    "the board echoed another duration than the lease, so the fridge was switched "
                    "on again; set the gateway to pass frames on unchanged"
                )
        return reply

    async def _confirm(self, reply: bytes | DeviceError, on: bool) -> None:
        """The coil decides, whatever became of the write's reply."""

        async def has_moved() -> bool:
            return await self._is_on() == on

        if not await shows_in_time(has_moved):
            raise reply if isinstance(reply, DeviceError) else DeviceError(self._why_not(on))

    def _why_not(self, on: bool) -> str:
        """Why the coil does not show a command that the board has accepted."""
        if self._relay.channels <= _COILS_PER_BYTE or self._shows_on(self._coils[::-1]) != on:
            return _IGNORED
        other_value = "false" if self._relay.swap_bytes else "true"
        remedy = f"set swap_bytes = {other_value} in its profile's [relay] table"
        if self._coils_before and self._shows_on(self._coils_before[::-1]) != on:
            return f"another channel's coil moved, so the bytes of its coils are swapped; {remedy}"
        return f"{_IGNORED} If the relay did move, the bytes of its coils are swapped; {remedy}"

    def _off_request(self, lease_s: float) -> Request:
        if self._timer is None:
            return self._coil_request(on=False)
        step_s = self._relay.timer_step_s
        steps = round(lease_s / step_s, 6)
        if not steps >= 1:
            raise DeviceError(f"a lease of {lease_s:g} s is below its timer's step of {step_s:g} s")
        duration = int(min(steps, self._relay.timer_max_steps))
        return Request(WRITE_COIL, self._timer + self._index, duration)

    def _coil_request(self, on: bool) -> Request:
        return Request(WRITE_COIL, self.coil, COIL_ON if on == self._energised_is_on else COIL_OFF)

    async def _is_on(self) -> bool:
        self._coils = await self.client.read(READ_COILS, self._relay.coil, self._relay.channels)
        self._read_s = now_s()
        return self._shows_on(self._coils)

    def _shows_on(self, coils: bytes) -> bool:
        bits = int.from_bytes(coils, "big" if self._relay.swap_bytes else "little")
        return bool(bits >> self._index & 1) == self._energised_is_on

    async def _mode(self, first_register: int) -> int | None:
        """None for a board without inputs, which has no modes."""
        with self.client.insisting():
            channels = self._relay.channels
            if modes := await self.client.read_if_offered(READ_HOLDING, first_register, channels):
                return unpack_words(modes)[self._index]
            await self._is_on()  # raises if the whole board is silent
        return None
