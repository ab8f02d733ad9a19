"""What a frequency reserve should deliver at each moment, as a share of its capacity."""

import math
from dataclasses import dataclass

_FIRST_BLOCK_S = 7.5
"""FCR-D must never fall below what it gave at this time. The rest of the aim is therefore shed only
then, and is the margin for the inrush of compressors that start later."""
_SETTLE_S = 90.0
"""The rebound is over this long before the unit must be ready again."""
_RELEASE_LEAD = 0.05
"""A release runs no further ahead of the fridges, which may be within their minimum off time."""
_LATE_REBOUND_PER_S = 0.05 / 3600
"""Once the unit is ready again, the rebound may grow at this rate, so that every recovery ends."""


@dataclass(frozen=True)
class ReserveTerms:
    """How one product is delivered. Shares are of the capacity."""

    start_below_hz: float
    full_below_hz: float
    """How far below nominal the response starts, and where it is full."""
    first_share: float
    """The part of the aim that is shed at once."""
    surplus_share: float
    """How far above the call the aim is, since every start of a compressor takes some away."""
    wait_s: float
    """How long the frequency must have been back before the release begins."""
    release_s: float
    """How long the release of the whole capacity takes."""
    rebound_share: float
    """How far above the baseline the fridges may then go, to cool again."""
    ready_s: float
    """From the frequency's return until the unit must be at its baseline, and ready again."""

    def called(self, below_hz: float) -> float:
        """The share that a frequency so far below nominal calls for."""
        beyond_hz = round(below_hz - self.start_below_hz, 6)
        if self.full_below_hz == self.start_below_hz:
            return float(beyond_hz >= 0)
        return min(max(beyond_hz / (self.full_below_hz - self.start_below_hz), 0.0), 1.0)


# The frequencies and the deadlines are the operators'. The shares were fitted on `fast-bench`.
TERMS = {
    "nordic-fcr-d-static": ReserveTerms(
        start_below_hz=0.1,
        full_below_hz=0.5,
        first_share=0.85,
        surplus_share=0.045,
        wait_s=60,
        release_s=300,
        rebound_share=0.25,
        ready_s=960,
    ),
    "nordic-ffr": ReserveTerms(
        start_below_hz=0.3,
        full_below_hz=0.3,
        first_share=1.0,
        surplus_share=0.12,
        wait_s=30,
        release_s=180,
        rebound_share=0.05,
        ready_s=830,
    ),
}


class Activation:
    """Holds the deepest call of an event, waits, lets go evenly, and allows a rebound.

    A new call pauses the release, and the wait begins again.
    """

    def __init__(self, terms: ReserveTerms) -> None:
        self.terms = terms
        self.share = 0.0
        """What to deliver now. It is negative during the rebound."""
        self._quiet_s = math.inf
        self._event_s = 0.0

    @property
    def is_holding(self) -> bool:
        return self._quiet_s <= self.terms.wait_s

    @property
    def is_over(self) -> bool:
        """Whether the time for the release and the rebound has passed."""
        return self._quiet_s >= self.terms.ready_s - _SETTLE_S

    def update(self, called: float, delivered: float, step_s: float) -> None:
        """Move on by `step_s`, given the shares that are called for and delivered."""
        terms = self.terms
        if called > 0:
            # The event may have begun just after the reading before this one.
            self._event_s = step_s + (self._event_s if self.is_holding else 0.0)
            self._quiet_s = 0.0
            aim = called + min(terms.surplus_share, called)
            if self._event_s + step_s <= _FIRST_BLOCK_S:
                aim *= terms.first_share
            self.share = max(self.share, aim)
            return
        self._quiet_s += step_s
        if self.is_holding or math.isinf(self._quiet_s):
            return
        left_s = terms.ready_s - _SETTLE_S - self._quiet_s
        if left_s > 0:
            lowest = -min(terms.rebound_share, left_s / terms.release_s)
        else:
            lowest = left_s * _LATE_REBOUND_PER_S
        released = max(self.share - step_s / terms.release_s, delivered - _RELEASE_LEAD)
        self.share = max(min(self.share, released), lowest)
