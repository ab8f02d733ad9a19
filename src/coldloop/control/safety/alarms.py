"""What needs a person at once. An alarm stands for as long as its cause does."""

from enum import StrEnum
from typing import NamedTuple

DISK = "the disk"
"""The subject of the one alarm that is not about a fridge."""


class AlarmKind(StrEnum):
    NO_POWER = "no power"
    KEEPS_OPENING = "keeps opening"
    TRIPPED = "tripped"
    ON_FAILS = "on fails"
    DISK = "disk"


class Alarm(NamedTuple):
    subject: str
    """A fridge's name, or DISK."""
    kind: AlarmKind
    cause: str
    remedy: str
    """One sentence, with no full stop."""

    def __str__(self) -> str:
        return f"{self.subject}: {self.cause}. {self.remedy}."


def on_fails(fridge: str) -> Alarm:
    return Alarm(
        fridge,
        AlarmKind.ON_FAILS,
        "its plug does not confirm ON, so it may have no power",
        "Press the plug's button or plug the fridge into the wall, and then check the plug's link",
    )
