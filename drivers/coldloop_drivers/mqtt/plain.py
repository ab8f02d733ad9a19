"""A topic that carries a number or a JSON object, from any program."""

from typing import Any

from coldloop_drivers.mqtt.endpoint import Endpoint, Handler


class Plain(Endpoint):
    def routes(self) -> dict[str, Handler]:
        return {self.topic: self._on_message}

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self._gaps("only a retained message, of unknown age")
            return
        document: Any = self._read(payload)
        if isinstance(document, float):
            for key in reversed(next(iter(self.values.values())).path):
                document = {key: document}
        self._take_values(document)
