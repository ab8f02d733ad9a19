"""Noticing a broker whose access list drops our messages, which it does in silence."""

from collections.abc import Iterable

from coldloop_drivers.mqtt.connection import Message


class Access:
    """We subscribe to the topics that we publish on, so a message that passes comes back."""

    def __init__(self) -> None:
        self._has_come_back: dict[str, bool] = {}

    def forget(self) -> None:
        self._has_come_back.clear()

    def note_sent(self, message: Message) -> None:
        self._has_come_back.setdefault(message.topic, False)

    def note_heard(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained and topic in self._has_come_back:
            self._has_come_back[topic] = True

    def doubt(self, unanswered: Iterable[Message]) -> str:
        """The end of a sentence about these messages. Empty if the broker passes them on."""
        for message in unanswered:
            if not self._has_come_back.get(message.topic):
                return (
                    f"; the broker may be dropping our messages to {message.topic}, so check that "
                    "its access list (ACL) lets this user publish there"
                )
        return ""
