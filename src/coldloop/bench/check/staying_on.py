"""The last part of `check --arm`: each relay that has confirmed its ON must stay closed."""

from collections.abc import Callable, Mapping

from coldloop.bench.check.finding import Finding
from coldloop.bench.devices import Bench
from coldloop.bench.operator import Operator
from coldloop.bench.relays import STAYS_CLOSED_S, why_open

_RELAY_PERIODS = 8
"""Drivers read an unchanged relay at least once in this many of the plug's periods."""


class RelayWatch:
    """This only listens. A relay that opens again is named, and is not closed a second time."""

    def __init__(
        self, bench: Bench, findings: Mapping[str, Finding], tell: Callable[[str], None]
    ) -> None:
        self.closed: set[str] = set()
        """The plugs that have confirmed their ON, and have not been seen open since."""
        self._bench, self._findings, self._tell = bench, findings, tell

    def look(self) -> None:
        """Fail each plug that has opened, and say so at once: its fridge is without power."""
        for plug in sorted(self.closed):
            if self._bench.is_open(plug):
                self.closed.remove(plug)
                problem = f"its fridge has NO POWER now: {why_open(self._bench, plug)}"
                self._findings[plug].problems.append(problem)
                self._tell(f"{plug}: {problem}")

    async def read_again(self, operator: Operator) -> None:
        """Wait for a reading of each relay from `STAYS_CLOSED_S` after now, or for a stop."""
        bench, clock = self._bench, self._bench.clock
        from_s = clock.now() + STAYS_CLOSED_S
        period_s = max((bench.devices[plug].period_s for plug in self.closed), default=0.0)
        until_s = from_s + bench.real_s(_RELAY_PERIODS * period_s) * clock.speed

        def unread() -> list[str]:
            self.look()
            return [plug for plug in self.closed if not bench.has_read_relay(plug, from_s)]

        while unread() and clock.now() < until_s and not operator.stop_reason:
            await clock.sleep(1.0)
        for plug in unread():
            if operator.stop_reason:
                self._findings[plug].warnings.append(
                    "the check was stopped before it saw that the relay stays closed; check again"
                )
            else:
                self._findings[plug].problems.append(
                    "its relay was not read again after its ON, so it may have opened; check its "
                    "link, and check again"
                )
