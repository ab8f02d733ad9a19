"""A topic that carries a number or a JSON object, from any program."""

from coldloop_drivers.mqtt.connection import Receive
from coldloop_drivers.mqtt.device import MqttDevice
from coldloop_drivers.mqtt.payload import MISSING, find, lack_of_key


class Plain(MqttDevice):
    def routes(self) -> dict[str, Receive]:
        return {self.topic: self._on_message}

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self._gaps("only a retained message, whose age is unknown; publish the value regularly")
            return
        if (document := self._read(payload)) is MISSING:
            return
        first = next(iter(self.values.values()))
        if isinstance(document, float):
            for key in reversed(first.path):
                document = {key: document}
        if all(find(document, value.path) is MISSING for value in self.values.values()):
            if isinstance(document, dict):
                self._gaps(lack_of_key(document, first))
            else:
                self._gaps(f"a message that is neither a number nor an object with {first.key}")
        self._take_values(document)
