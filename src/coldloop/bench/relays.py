"""Whether a relay stays closed after its ON, and why it may have opened."""

import math
from itertools import pairwise

from coldloop.bench.devices import Bench
from coldloop.devices import Quantity

STAYS_CLOSED_S = 15.0
"""How long after its ON a relay is read again. Some faulty plugs go off 11 s after each ON."""
_TOGETHER_S = 0.5
"""A relay that moves within this time of another's switching is taken to be interlocked with it."""


def why_open(bench: Bench, plug: str) -> str:
    """The likely cause and the remedy, for a relay that has opened without being told to."""
    if trip := bench.trip(plug):
        return trip
    opened_s = _last_opening_s(bench, plug)
    if other := switched_with(bench, plug, opened_s):
        return (
            f"its relay opened as {other} was switched, so the two are probably interlocked; turn "
            "the interlock off, and see that they are not one plug under another address"
        )
    if own_s := [
        time_s for time_s, name in bench.switchings if name == plug and time_s <= opened_s
    ]:
        return (
            f"its relay opened again within {max(opened_s - max(own_s), 1):.0f} s of closing; look "
            "for an auto-off timer or a protection in the plug, an interlock with another relay, "
            "or another program that switches it"
        )
    return (
        "its relay opened without being told to; look for an auto-off timer in the plug, an "
        "interlock, another fridge that has this plug under another address, or another program "
        "that switches it"
    )


def switched_with(bench: Bench, plug: str, moved_s: float) -> str | None:
    """The other plug that was being switched when this one's relay moved, if there is one."""
    others = [(abs(time_s - moved_s), name) for time_s, name in bench.switchings if name != plug]
    apart_s, nearest = min(others, default=(math.inf, None))
    return nearest if apart_s <= _TOGETHER_S else None


def _last_opening_s(bench: Bench, plug: str) -> float:
    """When the relay was last seen to open, or now if it has never been seen closed."""
    pairs = pairwise(bench.history(plug, Quantity.RELAY))
    openings_s = (after.time_s for before, after in pairs if before.value and not after.value)
    return max(openings_s, default=bench.clock.now())
