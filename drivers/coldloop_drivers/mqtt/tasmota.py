"""Tasmota's topics and commands."""

from typing import Any

from coldloop.devices import Quantity
from coldloop_drivers.mqtt.connection import Message
from coldloop_drivers.mqtt.endpoint import Endpoint, Handler, TimerError
from coldloop_drivers.mqtt.payload import MISSING, Document, says_offline

GROUP_TOPICS = {"tasmotas", "sonoffs"}
"""Every device obeys these, as it comes."""


class Tasmota(Endpoint):
    first_channel = 1
    timer_steps_per_s = 20

    def routes(self) -> dict[str, Handler]:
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

    def question(self, quantity: Quantity) -> Message:
        if quantity is Quantity.RELAY:
            return Message(self._full("cmnd", f"POWER{self.channel}"))
        return Message(self._full("cmnd", "Status"), "10")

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

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        leaf = topic.rpartition("/")[2]
        if not payload:
            return
        if leaf == "LWT":
            self.set_online(not says_offline(payload), retained)
        elif retained:
            return
        elif leaf in ("SENSOR", "STATUS10"):
            if isinstance(document := self._read(payload), dict):
                self._take_values(self._own_channel(document.get("StatusSNS", document)))
        elif leaf in ("RESULT", "STATE"):
            if isinstance(document := self._read(payload), dict):
                self._take_relay(self._relay(document))
                self._pass_on(document if leaf == "RESULT" else None)
        elif self._is_own(leaf, "POWER") and payload in (b"ON", b"OFF"):
            self._take_relay(self._read(b'"%s"' % payload))

    def _relay(self, document: Document) -> Any:
        single = document.get("POWER", MISSING) if self.channel == 1 else MISSING
        return document.get(f"POWER{self.channel}", single)

    def _own_channel(self, sensors: Any) -> Any:
        """A meter with several channels gives arrays. A lone power is not a second relay's."""
        if isinstance(sensors, dict) and isinstance(energy := sensors.get("ENERGY"), dict):
            for key, found in energy.items():
                if isinstance(found, list):
                    energy[key] = dict(enumerate(found, 1)).get(self.channel or 1)
                elif key == "Power" and self.channel != 1:
                    energy[key] = None
        return sensors

    def _order(self, on: bool, timer_s: float | None) -> Message:
        if timer_s is None:
            # A timer that is still running can only switch on.
            return Message(self._full("cmnd", f"POWER{self.channel}"), "ON" if on else "OFF")
        return Message(self._full("cmnd", f"TimedPower{self.channel}"), f"{timer_s * 1000:.0f},0")

    async def _confirmation(self, on: bool, timer_s: float | None) -> None:
        # TimedPower opens the relay only once its timer is set, so the state confirms both.
        wanted = "ON" if on else "OFF"
        reply = await self._reply(
            lambda reply: (
                self._relay(reply) == wanted
                or (timer_s is not None and reply.get("Command") == "Unknown")
            )
        )
        if "Command" in reply:
            raise TimerError(
                f"{self.name}: its firmware lacks TimedPower; update it, "
                "or use the profile tasmota-no-timer"
            )
