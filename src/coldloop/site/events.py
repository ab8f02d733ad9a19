"""The events of a trial's script, and the load that makes them."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from coldloop.settings import NonNegative, Positive, Settings

MOST_EVENTS = 100


class ScriptEvent(Settings):
    """A step of load or a trip, before or during control. Each has its own figures."""

    at_s: NonNegative
    """When it happens."""
    load_w: Annotated[float, Field(ge=-(10**12), le=10**12)] | None = None
    """The load that comes on, or that goes off if it is negative. The dump load makes the step."""
    for_s: Positive | None = None
    """How long the step lasts. Left out, it lasts to the end of the trial."""
    trip: Annotated[str, Field(min_length=1, max_length=80)] | None = None
    """In place of `load_w`, the generator of `[lab.grid]` that is disconnected."""

    @model_validator(mode="after")
    def _is_step_or_trip(self) -> Self:
        if (self.load_w is None) == (self.trip is None):
            raise ValueError("give each event either load_w or trip")
        if self.trip and self.for_s:
            raise ValueError("a generator that trips stays off; remove for_s")
        return self

    @property
    def until_s(self) -> float:
        return self.at_s + (self.for_s or math.inf)


def added_load_w(events: Sequence[ScriptEvent], time_s: float) -> float:
    """The sum of the steps that are in force at this time of the script."""
    return math.fsum(one.load_w or 0.0 for one in events if one.at_s <= time_s < one.until_s)


def standing_load_w(events: Sequence[ScriptEvent]) -> float:
    """What a dump load must draw before the first event, so that it can make every step down."""
    changes_s = [time_s for event in events for time_s in (event.at_s, event.until_s)]
    return max([0.0, *(-added_load_w(events, time_s) for time_s in changes_s)])
