"""A device with Tasmota's firmware."""

import asyncio
import re

from coldloop_drivers.mqtt.connection import Message
from coldloop_drivers.mqtt.emulated.node import EmulatedNode
from coldloop_drivers.mqtt.payload import Document


class EmulatedTasmota(EmulatedNode):
    topic_prefix = "tasmota_"
    answers_by_command = False
    """`SetOption4 1`: an answer comes under its command's name, and not on RESULT."""
    power_on_state = 1
    pulse_time = 0
    """Tenths of a second up to 111, and above that the seconds plus 100."""
    state_texts = ("OFF", "ON")
    interlocked_with: EmulatedNode | None = None
    """The relay that opens whenever this one closes."""
    max_energy_wh = 0
    """Only reported, as is `scheduled_off`."""
    scheduled_off = False
    probes = 1
    """With several, it numbers its DS18B20s."""
    overtemp_c = 90
    """`SetOption42`."""
    _pulse: asyncio.TimerHandle | None = None

    def inbox(self) -> str:
        return f"cmnd/{self.topic}"

    def announce(self, online: bool = True) -> None:
        self._send(Message(f"tele/{self.topic}/LWT", "Online" if online else "Offline", True))

    def report(self) -> None:
        self._say(f"tele/{self.topic}/SENSOR", self._measure())

    def tell_of_opening(self, cause: str | None) -> None:
        if cause == "overload":  # of overheating it gives no warning
            self._say(f"stat/{self.topic}/WARNING", {"MaxPowerReached": 3700})
        super().tell_of_opening(cause)

    def _report_relay(self) -> None:
        self._answer("POWER", {"POWER": self.state_texts[self._on]})
        self._say(f"stat/{self.topic}/POWER", self.state_texts[self._on])

    def _measure(self) -> Document:
        sensors = super()._measure()
        if self.probes > 1 and (probe := sensors.pop("DS18B20", None)):
            sensors |= {f"DS18B20-{number}": probe for number in range(1, self.probes + 1)}
        if self.trip == "overheating":
            sensors["ANALOG"] = {"Temperature": self.overtemp_c + 2.0}
        return sensors

    def _switch(self, on: bool) -> None:
        super()._switch(on)
        if on and self.interlocked_with:
            self.interlocked_with.press(on=False)
        self._stop_pulse()
        # The PulseTime ends each ON, or each OFF with PowerOnState 5.
        if self.pulse_time and on != (self.power_on_state == 5):
            pulse_s = self.pulse_time / 10 if self.pulse_time <= 111 else self.pulse_time - 100
            self._pulse = self._clock.call_later(pulse_s, self.press, not on)

    def _stop_pulse(self) -> None:
        if self._pulse is not None:
            self._pulse.cancel()

    def stop(self) -> None:
        super().stop()
        self._stop_pulse()

    def _settings(self) -> dict[str, Document]:
        """Its answers to commands with no argument."""
        interlock = self.state_texts[self.interlocked_with is not None]
        timer = {"Enable": int(self.scheduled_off), "Time": "22:00", "Output": 1, "Action": 0}
        return {
            "POWERONSTATE": {"PowerOnState": self.power_on_state},
            "PULSETIME": {"PulseTime1": {"Set": self.pulse_time, "Remaining": 0}},
            "INTERLOCK": {"Interlock": interlock, "Groups": "1,2"},
            "MAXENERGY": {"MaxEnergy": self.max_energy_wh},
            "TIMERS": {"Timers": self.state_texts[True], "Timer1": timer},
            "SETOPTION42": {"SetOption42": self.overtemp_c},
        }

    def _answer(self, command: str, answer: Document) -> None:
        self._say(f"stat/{self.topic}/{command if self.answers_by_command else 'RESULT'}", answer)

    def obey(self, leaf: str, payload: bytes) -> None:
        command, argument = leaf.upper().removesuffix("1"), payload.decode().strip().upper()
        if command == "POWER":
            if argument in ("ON", "1", "OFF", "0"):
                self._switch(argument in ("ON", "1"))  # a running timer is left alone
            self._report_relay()
        elif command == "TIMEDPOWER" and self.profile.timer and self.timer_works:
            self._timed_power(argument, names_the_relay=leaf.endswith("1"))
        elif command == "STATUS" and argument == "10":
            self._say(f"stat/{self.topic}/STATUS10", {"StatusSNS": self._measure()})
        elif answer := self._settings().get(command):
            self._answer(command, answer)
        else:
            self._answer("COMMAND", {"Command": "Unknown"})

    def _timed_power(self, argument: str, names_the_relay: bool) -> None:
        if match := re.fullmatch(r"(\d{1,9})(?:,(0|1|OFF|ON))?", argument):
            on = match[2] not in ("0", "OFF")
            self._start_timer(int(match[1]) / 1000, lambda: not on)
            self._switch(on)
            self._report_relay()
        elif names_the_relay and not argument:
            self._stop_timer()
            self._answer("TIMEDPOWER", {"TimedPower": "Done"})
        elif not argument:
            timers = [{"Remaining": round(1000 * self.time_left_s)}]
            self._answer("TIMEDPOWER", {"TimedPower": timers if self._timer else "Empty"})
