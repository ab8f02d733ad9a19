"""Tuya's countdown, which toggles the relay when it ends, and which any On or Off cancels."""

import contextlib
import struct

from coldloop.errors import DeviceError
from coldloop_drivers.trip import Trip
from coldloop_drivers.zigbee import zcl
from coldloop_drivers.zigbee.backlog import NoAnswerError, optional
from coldloop_drivers.zigbee.ids import TIME_LEFT, TUYA_FAULT, Cluster, General, OnOff
from coldloop_drivers.zigbee.node import Node
from coldloop_drivers.zigbee.switching import RefusalError, RelayState, Switcher, read_until

MAX_COUNTDOWN_S = 43200
RENEWAL_MARGIN_S = 20
"""With less time left, a late renewal might find the relay closed, and would then open it."""
ROUNDING_S = 2
"""The plug counts whole seconds, by a clock of its own."""

_REMEDY = "use another plug, or a profile with no timer and bench.accept_no_timer"
_HIDDEN = f"it does not show its timer, so the timer cannot be trusted; {_REMEDY}"
_NOT_STARTED = f"its timer did not start, so its firmware lacks Tuya's countdown; {_REMEDY}"


class TuyaSwitcher(Switcher):
    def __init__(self, plug: Node, trip: Trip) -> None:
        super().__init__(plug, trip)
        self._lacks_countdown = False
        """Only an OFF shows this, and each further try would stop the compressor again."""

    async def _timer_problems(self, state: RelayState) -> list[str]:
        problems = await super()._timer_problems(state)
        if state.time_left is None:
            problems.append(_HIDDEN)
        if self._lacks_countdown:
            problems.append(_NOT_STARTED)
        return problems

    async def _take_power(self, lease_s: float, was_on: bool) -> None:
        seconds = min(int(lease_s), MAX_COUNTDOWN_S)
        if seconds < 1:
            raise DeviceError("its timer cannot run for less than a second")
        if self._lacks_countdown:
            raise DeviceError(_NOT_STARTED)
        await self._in_flight.wait_until_empty()  # an earlier Off would cancel the new countdown
        before = await self._read_state()
        if before.time_left is None:
            raise DeviceError(_HIDDEN)
        if before.is_open() and 0 < before.time_left < RENEWAL_MARGIN_S:
            raise DeviceError("its timer is too near its end to be renewed")
        if before.is_open() and before.time_left == 0:
            await self._ask_why_open()
        self._needs_on.set()
        try:
            if not before.is_open():
                await self._open_relay()
            await self._start_countdown(seconds, before)
        except DeviceError:
            with contextlib.suppress(DeviceError):
                await self._restore()
            raise

    async def _ask_why_open(self) -> None:
        """A countdown would close a plug that has tripped without saying so."""
        self._trip.note_end_of_off()
        with optional():
            await self._read([TUYA_FAULT], may_repeat=False)
        self._trip.note_off()

    async def _open_relay(self) -> None:
        """The plug has no timer from here on, so nothing is read back if Off is answered."""
        try:
            await self._send(OnOff.OFF)
        except NoAnswerError:
            if not (await self._read_state(may_repeat=False)).is_open():
                raise

    async def _start_countdown(self, seconds: int, before: RelayState) -> None:
        clock = self._plug.clock
        sent_s = clock.now()
        is_renewal = before.is_open()
        # The previous countdown must not pass for the new one, unless it is just as long.
        previous_s = (before.time_left or 0) if is_renewal else 0
        must_exceed_s = previous_s if previous_s < seconds - ROUNDING_S else 0

        def has_started(state: RelayState) -> bool:
            least_s = max(seconds - (clock.now() - sent_s) - ROUNDING_S, must_exceed_s + 1)
            return state.is_open() and least_s <= (state.time_left or 0) <= seconds

        try:
            await self._send(OnOff.TIMED, struct.pack("<BHH", 0, seconds, seconds))
        except NoAnswerError:
            if not has_started(await self._read_state(may_repeat=False)):
                raise
            return
        except RefusalError:
            self._lacks_countdown = not is_renewal
            raise
        if has_started(await read_until(self._read_state, has_started)):
            return
        if is_renewal:
            raise DeviceError("its timer did not start again")
        self._lacks_countdown = True
        raise DeviceError(_NOT_STARTED)

    async def _give_power(self) -> None:
        state = await self._move_relay(OnOff.ON)
        if not state.time_left:
            return
        # Firmware that follows the standard counts on after an On, and ends with the relay open.
        body = zcl.write_body(TIME_LEFT, 0)
        with contextlib.suppress(NoAnswerError):
            await self._plug.send(Cluster.ON_OFF, General.WRITE, body, urgent=True)
        await self._send(OnOff.ON)  # Tuya's own countdown runs on if the first On was lost
        closed_for_good = RelayState(relay=1, time_left=0)
        state = await read_until(self._read_state, lambda state: state == closed_for_good)
        if state != closed_for_good:
            raise DeviceError("its timer is still running, and will open the relay")
