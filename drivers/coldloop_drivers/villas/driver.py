"""The VILLAS driver: a real-time simulator's signals as meter, loads and operator's signal."""

import asyncio
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from coldloop.devices import Clock, Device, Driver, Quantity, Reading
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.villas.address import read_ends, shared_layout
from coldloop_drivers.villas.formats import VillasSample
from coldloop_drivers.villas.freshness import MAX_DELAY_S
from coldloop_drivers.villas.peer import READ_EVERY_S, Peer, now_s
from coldloop_drivers.villas.profile import shared_format
from coldloop_drivers.villas.signals import DeviceSignals, listed

COPIES = 3
"""Of each outgoing sample. One may be lost, and DPsim drops every second datagram it receives."""
REPEAT_S = 0.2
"""A set-point is sent again this often until it is confirmed, in real time."""
ECHO_ERROR_W, ECHO_ERROR_SHARE = 0.5, 1e-5
"""An echo may differ by either, because it has been rounded."""


class VillasDriver(Driver):
    def __init__(
        self,
        devices: Sequence[Device],
        clock: Clock,
        publish: Callable[[Reading], None],
        state_dir: Path,
    ) -> None:
        super().__init__(devices, clock, publish, state_dir)
        self._signals = {device.name: DeviceSignals(device) for device in devices}
        self._layout = shared_layout(signals.options for signals in self._signals.values())
        self._peer = Peer(
            read_ends(device.address for device in devices),
            shared_format((signals.profile for signals in self._signals.values()), self._layout),
        )
        self._loads = {name: one.set_point for name, one in self._signals.items() if one.set_point}
        self._set_points_w: dict[str, float | None] = dict.fromkeys(self._loads)
        self._refuse_shared_signals()

    def _refuse_shared_signals(self) -> None:
        owners: dict[tuple[str, int], str] = {}
        for name in self._loads:
            options = self._signals[name].options
            for key, number in (("signal", options.signal), ("echo", options.echo)):
                if number is not None and (owner := owners.setdefault((key, number), name)) != name:
                    raise InputError(f"{owner} and {name} both have {key}={number}; change one")

    def quantities(self, name: str) -> frozenset[Quantity]:
        return frozenset(self._signals[name].measured)

    def resolution(self, name: str, quantity: Quantity) -> float | None:
        signal = self._signals[name].measured.get(quantity)
        return abs(signal.scale) if signal and signal.number in self._layout.in_integers else None

    def incoming_signals(self) -> list[dict[str, float]]:
        sample = self._peer.newest
        if sample is None or self._peer.misfit:
            return []
        return [listed(number, value) for number, value in enumerate(sample.values)]

    # Reading

    async def run(self) -> None:
        peer = self._peer
        async with peer.listening():
            seen = peer.count
            due_s = dict.fromkeys(self.devices, self.clock.now())
            while True:
                await asyncio.sleep(READ_EVERY_S)
                peer.receive()
                is_new = peer.count > seen and now_s() - peer.heard_s <= MAX_DELAY_S
                seen = peer.count
                for name, device in self.devices.items():
                    time_s = self.clock.now()
                    if time_s >= due_s[name] and self._report(name, is_new):
                        # Keep to the period, but do not make up for missed readings.
                        due_s[name] = max(due_s[name] + device.period_s, time_s)

    def _report(self, name: str, has_new_sample: bool) -> bool:
        """Report a sample that has just arrived, or why there is none. Say whether it did."""
        peer, signals = self._peer, self._signals[name]
        sample = peer.newest
        if has_new_sample and sample and not peer.misfit:
            for quantity, signal in signals.measured.items():
                try:
                    self.report(name, quantity, signal.read(sample))
                except DeviceError as error:
                    self.report_gap(name, quantity, str(error))
            return True
        timeout_s = signals.options.timeout_s
        silence = None if peer.is_starting(timeout_s) else peer.why_silent(timeout_s)
        if why := silence or peer.misfit:
            for quantity in signals.measured:
                self.report_gap(name, quantity, why)
            return True
        return False

    async def problems(self, name: str) -> list[str]:
        echo = self._signals[name].echo
        try:
            sample = self._recent_sample(name)
            if echo:
                echo.read(sample)
        except DeviceError as error:
            return [str(error)]
        return [self._peer.misfit] if self._peer.misfit else []

    def _recent_sample(self, name: str) -> VillasSample:
        why = self._peer.why_silent(self._signals[name].options.timeout_s)
        if why or self._peer.newest is None:
            raise DeviceError(why)
        return self._peer.newest

    # Set-points

    async def set_power(self, name: str, power_w: float) -> None:
        if name not in self._loads:
            raise DeviceError(f"{name} takes no set-point")
        self._loads[name].check_set_point(power_w)
        before_w, self._set_points_w[name] = self._set_points_w[name], power_w
        try:
            await self._send_until_confirmed(name, power_w)
        except (DeviceError, asyncio.CancelledError):
            # Another load's sample must not deliver it later, nor switch this load on again.
            self._set_points_w[name] = 0.0 if power_w == 0 else before_w
            self._peer.restart_sequence()
            raise

    async def _send_until_confirmed(self, name: str, power_w: float) -> None:
        peer, signals = self._peer, self._signals[name]
        while peer.is_starting(signals.options.timeout_s):
            await asyncio.sleep(READ_EVERY_S)
        peer.receive()  # what has arrived by now can confirm nothing
        if why := peer.why_silent(signals.options.timeout_s):
            if power_w == 0:  # part of a release, and the simulator may still hear us
                self._send()
            raise DeviceError(why)
        seen, sent_s, deadline_s = peer.count, -math.inf, now_s() + signals.options.timeout_s
        failure = "no fresh sample followed the set-point"
        while now_s() <= deadline_s:
            if now_s() - sent_s >= REPEAT_S:
                self._send()
                sent_s = now_s()
            await asyncio.sleep(READ_EVERY_S)
            if peer.count == seen or peer.newest is None:
                continue
            if signals.echo is None:
                return
            echo_w = signals.echo.read(peer.newest)
            if self._is_echo_of(name, power_w, echo_w):
                return
            failure = (
                f"its echo, signal {signals.echo.number}, gives {echo_w:g} W and not "
                f"{power_w:g} W; check the numbers of both signals, and the simulator's inputs"
            )
        raise DeviceError(peer.misfit or failure)

    def _is_echo_of(self, name: str, power_w: float, echo_w: float) -> bool:
        set_point = self._loads[name]
        if set_point.number in self._layout.out_integers:
            power_w = round(power_w / set_point.scale) * set_point.scale
        elif self._signals[name].options.echo in self._layout.in_integers:
            # The model may round either way, or cut the fraction off.
            steps = power_w / set_point.scale
            if round(echo_w / set_point.scale) in (math.floor(steps), math.ceil(steps)):
                return True
        return math.isclose(echo_w, power_w, rel_tol=ECHO_ERROR_SHARE, abs_tol=ECHO_ERROR_W)

    def _send(self) -> None:
        """A sample holds the set-points of all loads, and 0 in the signals between them."""
        by_number = {
            signal.number: self._power_to_send_w(name) / signal.scale
            for name, signal in self._loads.items()
        }
        width = max(max(by_number) + 1, *(self._signals[one].options.width for one in self._loads))
        self._peer.send([by_number.get(number, 0.0) for number in range(width)], COPIES)

    def _power_to_send_w(self, name: str) -> float:
        """A load that has had no set-point keeps the power it has, if the simulator tells that."""
        if (power_w := self._set_points_w[name]) is not None:
            return power_w
        signals = self._signals[name]
        told_by = signals.echo or signals.measured.get(Quantity.POWER)
        return told_by.read(self._recent_sample(name)) if told_by else 0.0
