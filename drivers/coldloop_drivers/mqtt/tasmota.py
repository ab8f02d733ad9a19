"""Tasmota's topics and commands."""

import asyncio
import math
import re
from collections.abc import Callable
from typing import Any

from coldloop.devices import Quantity, Role
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt import tasmota_settings as settings
from coldloop_drivers.mqtt.connection import Message, Receive
from coldloop_drivers.mqtt.device import MqttDevice, TimerError
from coldloop_drivers.mqtt.payload import MISSING, Document, find, says_offline

GROUP_TOPICS = {"tasmotas", "sonoffs"}
"""Every device obeys these, as it comes."""
NO_TIMED_POWER = "its firmware lacks TimedPower; update it, or use the profile tasmota-no-timer"

_ANSWERS = re.compile(
    r"RESULT|COMMAND|POWERONSTATE|INTERLOCK|MAXENERGY|TIMERS|TIMEDPOWER|PULSETIME|SETOPTION(42)?"
)
"""With `SetOption4 1`, an answer comes under its command's name and not on RESULT."""
_TRIPS = {
    "MaxPowerReached": "overload: MaxPowerReached",
    "MaxPowerReachedRetry": "overload: MaxPowerReached",
    "MaxEnergyReached": "energy limit: MaxEnergyReached",
}
"""By the key of a WARNING, which newer firmware follows with the relay's number."""
_DEFAULT_OVERTEMP_C = 90.0


class Tasmota(MqttDevice):
    first_channel = 1
    timer_steps_per_s = 20
    state_remedy = "; set StateText1 OFF and StateText2 ON"
    _answers_in_json = False
    _overtemp_c: float | None = None
    """Its `SetOption42`. None until that has been asked for."""
    _longest_off_s = math.inf
    """Its PulseTime, if `problems` has found one that ends an OFF."""

    def routes(self) -> dict[str, Receive]:
        if GROUP_TOPICS.intersection(self.topic.split("/")):
            raise self._wrong("that group topic reaches every Tasmota device; use the device's own")
        if self.topic.startswith(("cmnd/", "stat/", "tele/")):
            raise self._wrong("write the device's Topic alone, without cmnd/, stat/ or tele/")
        if self.channel == 0:
            raise self._wrong("to Tasmota, channel 0 means every relay; count from 1")
        return {
            self._full("tele", "+"): self._on_message,
            self._full("stat", "+"): self._on_message,
            self._full("cmnd", "+"): self._on_command,
        }

    def questions(self, quantity: Quantity) -> list[Message]:
        if quantity is Quantity.RELAY:
            return [self._command(f"POWER{self.channel}")]
        return [self._command("Status", "10")]

    def _command(self, name: str, argument: str = "") -> Message:
        return Message(self._full("cmnd", name), argument)

    def _full(self, prefix: str, leaf: str) -> str:
        if "{prefix}" in self.topic:
            return f"{self.topic.replace('{prefix}', prefix)}/{leaf}"
        return f"{prefix}/{self.topic}/{leaf}"

    def _is_own(self, name: str, command: str) -> bool:
        return name == f"{command}{self.channel}" or (name == command and self.channel == 1)

    def _on_command(self, topic: str, payload: bytes, retained: bool) -> None:
        leaf = topic.rpartition("/")[2].upper()
        if self._is_own(leaf, "POWER") or self._is_own(leaf, "TIMEDPOWER"):
            self._note_command(topic, payload, retained)
        else:
            self._access.note_heard(topic, payload, retained)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        leaf = topic.rpartition("/")[2]
        if not payload:
            return
        if leaf == "LWT":
            self.set_online(not says_offline(payload), retained)
        elif retained:
            return
        elif self._is_own(leaf, "POWER") and not payload.startswith(b"{"):
            self._take_bare_state(payload)
        elif (take := self._reader(leaf)) and isinstance(document := self._read(payload), dict):
            take(document)

    def _reader(self, leaf: str) -> Callable[[Document], None] | None:
        if leaf in ("SENSOR", "STATUS10"):
            return self._take_sensors
        if leaf == "STATE":
            return lambda document: self._take_relay(self._relay(document))
        if leaf == "WARNING":
            return self._take_warning
        is_own = any(self._is_own(leaf, name) for name in ("POWER", "TIMEDPOWER", "PULSETIME"))
        return self._take_answer if is_own or _ANSWERS.fullmatch(leaf) else None

    def _take_bare_state(self, payload: bytes) -> None:
        """It usually follows an answer in JSON, and must then not confirm the next command too."""
        state = settings.state(self._read(b'"%s"' % payload))
        self._take_relay(state)
        if not self._answers_in_json:
            self._replies.deliver({f"POWER{self.channel}": state})

    def _take_answer(self, document: Document) -> None:
        self._answers_in_json |= self._relay(document) is not MISSING
        if isinstance(limit_c := document.get("SetOption42"), float):
            self._overtemp_c = limit_c
        self._take_relay(self._relay(document))
        self._replies.deliver(document)

    def _take_warning(self, document: Document) -> None:
        for key, cause in _TRIPS.items():
            if key in document or f"{key}{self.channel}" in document:
                self._note_trip(cause)

    def _ask_why_open(self) -> None:
        self._send(self.questions(Quantity.POWER))  # the answer has its own temperature

    def _note_own_temperature(self, sensors: Document) -> None:
        """Tasmota sends no warning when it opens its relays because it is too hot."""
        paths = (["ANALOG", key] for key in ("Temperature", "Temperature1"))
        found = [degrees for path in paths if isinstance(degrees := find(sensors, path), float)]
        if not found:
            return
        if self._overtemp_c is None:
            self._overtemp_c = _DEFAULT_OVERTEMP_C
            self._send([self._command("SetOption42")])
        own_c = _celsius(found[0]) if sensors.get("TempUnit") == "F" else found[0]
        if own_c > self._overtemp_c:
            self._note_trip("overheating: above SetOption42")

    def _take_sensors(self, document: Document) -> None:
        if not isinstance(sensors := document.get("StatusSNS", document), dict):
            return
        self._keep_own_channel(sensors)
        if self.device.role is Role.PLUG:
            self._note_own_temperature(sensors)
        value, unit = self.values.get(Quantity.TEMPERATURE), sensors.get("TempUnit", "C")
        if value and unit != "C" and isinstance(degrees := find(sensors, value.path), float):
            if unit != "F":
                self._gap(Quantity.TEMPERATURE, "its TempUnit is neither C nor F")
                return
            find(sensors, value.path[:-1])[value.path[-1]] = _celsius(degrees)
        self._take_values(sensors, is_whole="StatusSNS" in document)

    def _relay(self, document: Document) -> Any:
        single = document.get("POWER", MISSING) if self.channel == 1 else MISSING
        return settings.state(document.get(f"POWER{self.channel}", single))

    def _keep_own_channel(self, sensors: Document) -> None:
        """A meter with several channels gives arrays. A lone power is not a second relay's."""
        if isinstance(energy := sensors.get("ENERGY"), dict):
            for key, found in energy.items():
                if isinstance(found, list):
                    energy[key] = dict(enumerate(found, 1)).get(self.channel or 1)
                elif key == "Power" and self.channel != 1:
                    energy[key] = None

    def _power(self, state: str) -> Message:
        return self._command(f"POWER{self.channel}", state)

    async def switch_on(self) -> None:
        try:
            reply = await self._request(
                "confirm ON", lambda reply: self._relay(reply) == "ON", commands=[self._power("ON")]
            )
        except DeviceError:
            self._refuse_if_tripped()
            raise
        # The lease's timer runs on, and would close a relay that has tripped meanwhile. It is
        # stopped only on a lone relay, because Tasmota may take Power1 to mean Power10 as well.
        if self.profile.timer and "POWER" in reply:
            self._send([self._command("TimedPower1")])

    async def switch_off(self, lease_s: float) -> None:
        timer_s = self._timer_for(lease_s)
        if lease_s > self._longest_off_s:
            raise TimerError(
                f"{self.name}: its PulseTime ends each OFF after {self._longest_off_s:g} s; "
                + settings.pulse_remedy(self.channel, lease_s)
            )
        if timer_s is None:
            command = self._power("OFF")
        else:
            command = self._command(f"TimedPower{self.channel}", f"{timer_s * 1000:.0f},0")

        def fits(reply: Document) -> bool:
            # TimedPower opens the relay only once its timer is set, so the state confirms both.
            return self._relay(reply) == "OFF" or (timer_s is not None and _is_unknown(reply))

        with self._undone_by(self._power("ON")):
            if _is_unknown(await self._request("confirm OFF", fits, commands=[command])):
                raise TimerError(f"{self.name}: {NO_TIMED_POWER}")

    async def problems(self) -> list[str]:
        found = await super().problems()
        # The channels of one device share its answers, so they ask in turn.
        async with self.link.gateways.setdefault(self._full("cmnd", "+"), asyncio.Lock()):
            question = self._command("PowerOnState")
            if await self._is_answered_twice(question, lambda reply: "PowerOnState" in reply):
                found.append(
                    f"two devices answer on the topic {self.topic}, so their readings are mixed "
                    "and a command would switch both; give each its own Topic"
                )
            elif self.device.role is Role.PLUG:
                found += await self._problems_of_plug()
        return found

    async def _problems_of_plug(self) -> list[str]:
        power_on = (await self._setting("PowerOnState")).get("PowerOnState")
        pulse_time = f"PulseTime{self.channel}"
        pulse_s = settings.pulse_s((await self._setting(pulse_time)).get(pulse_time))
        ends_each_off = pulse_s and power_on == settings.ON_AFTER_PULSE_TIME
        self._longest_off_s = pulse_s if ends_each_off else math.inf
        found = settings.power_on_problems(power_on, pulse_s, self.channel)
        found += settings.interlock_problems(await self._setting("Interlock"), self.channel)
        found += settings.timer_problems(await self._setting("Timers"), self.channel)
        if (await self._setting("MaxEnergy")).get("MaxEnergy"):
            found.append("its MaxEnergy switches it off for the rest of a day; set MaxEnergy 0")
        # Asking cancels the running timers on some firmware, so a plug that is off is not asked.
        if self.profile.timer and self._relay_on and _is_unknown(await self._setting("TimedPower")):
            found.append(NO_TIMED_POWER)
        return found

    async def _setting(self, name: str) -> Document:
        """What the device answers to a command with no argument."""
        return await self._request(
            f"answer {name}",
            lambda reply: name in reply or _is_unknown(reply),
            questions=[self._command(name)],
        )


def _is_unknown(reply: Document) -> bool:
    return reply.get("Command") == "Unknown"


def _celsius(fahrenheit: float) -> float:
    return round((fahrenheit - 32) / 1.8, 2)
