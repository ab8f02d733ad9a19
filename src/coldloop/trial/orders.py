"""The operator's orders, on their way to the controller and the record."""

from collections.abc import Callable

from coldloop.bench.operator import Operator
from coldloop.control.controller import PAUSED, TrialController


class Orders:
    """Each order is recorded by the cycle that takes it, so a replay takes it in the same cycle."""

    def __init__(
        self, operator: Operator, controller: TrialController, event: Callable[[str, str], None]
    ) -> None:
        self._operator, self._controller, self._event = operator, controller, event
        self._excluded: frozenset[str] = frozenset()

    def take(self) -> None:
        """Call it before the controller's step."""
        before, self._excluded = self._excluded, self._operator.excluded
        for name in sorted(before ^ self._excluded):
            if self._controller.exclude(name, name in self._excluded):
                self._event("exclude" if name in self._excluded else "include", name)
        if (paused := self._operator.paused) != self._controller.paused:
            self._controller.paused = paused
            if paused:
                self._event("pause", PAUSED)
            else:
                self._event("resume", "the operator resumed shedding")
        self.take_notes()

    def take_notes(self) -> None:
        while self._operator.notes:
            self._event("note", self._operator.notes.popleft())
