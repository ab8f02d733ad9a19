"""What `adaptive` and `reserve` share: commands under way, and turning watts into decisions."""

from collections.abc import Iterator

import numpy as np

from coldloop.arrays import Flags, Floats
from coldloop.control.estimate.cycles import is_running
from coldloop.control.heap import Heap
from coldloop.control.snapshot import Action, Decision, Fridges, Snapshot

_PATIENCE_S = 35.0
"""A command that has not shown in the power by then is no longer counted on: three reports."""
_INRUSH = 1.5
"""A reading of this many times the running power is a start, and will not last."""
_DEAF_FOR_S = 900.0
"""How long a fridge that kept running through a shed is passed over."""
_LEAST_SHARE_LEFT = 0.01
_OUTSIZE = 2.0
"""A compressor of this many times the median, such as a cold room's, sets no tolerance."""


class Switchboard:
    """Knows what the fleet will draw once the commands under way have taken effect."""

    def __init__(self, count: int) -> None:
        self.reported_w: Floats = np.zeros(count)
        """Each fridge's last good reading: a plug that goes silent has not been switched off."""
        self._was_shed = np.zeros(count, dtype=bool)
        self._shed_s, self._held_s, self._deaf_s = np.full((3, count), -np.inf)

    def update(self, snapshot: Snapshot) -> None:
        """Call it each cycle, before anything else."""
        fridges, time_s = snapshot.fridges, snapshot.time_s
        self._snapshot = snapshot
        usual_w = np.nan_to_num(fridges.running_w)
        power_w = self.reported_w = np.where(
            np.isnan(fridges.power_w), self.reported_w, fridges.power_w
        )
        power_w = np.where((usual_w > 0) & (power_w > _INRUSH * usual_w), usual_w, power_w)
        drawing = is_running(power_w, fridges.running_above_w)

        self._shed_s[snapshot.shed & ~self._was_shed] = time_s
        self._was_shed = snapshot.shed
        overdue = time_s - self._shed_s > _PATIENCE_S
        self.deaf: Flags = snapshot.shed & drawing & overdue
        """Shed, and running all the same."""
        self._deaf_s[self.deaf] = time_s
        self._held_s[snapshot.held] = time_s
        self._held_s[drawing & ~snapshot.held] = -np.inf

        going = snapshot.shed & drawing & ~overdue
        coming = ~snapshot.shed & ~drawing & (time_s - self._held_s <= _PATIENCE_S)
        self.power_w: Floats = np.select([going, coming], [0.0, usual_w], power_w)
        """Each fridge's, once its command has taken effect."""
        self.step_w: Floats = np.where(drawing, power_w, usual_w)
        """What switching each would change."""
        known_w = self.step_w[self.step_w > 0]
        largest_w = _OUTSIZE * np.median(known_w) if len(known_w) else 0.0
        self.compressor_w = float(known_w[known_w <= largest_w].max(initial=0))
        """The largest ordinary compressor, which limits how closely a power can be followed."""
        self.candidates: Flags = snapshot.can_shed & (time_s - self._deaf_s > _DEAF_FOR_S)

    def give_back(self, fridges: Flags, reason: str) -> Iterator[Decision]:
        """Restore these, and count on their power from now on."""
        for fridge in np.flatnonzero(fridges).tolist():
            yield self._decide(fridge, Action.RESTORE, reason)

    def shed(self, keys: Floats, power_w: float, reason: str) -> Iterator[Decision]:
        """Shed as near to `power_w` as whole fridges allow, largest key first; NaN never."""
        queue = Heap(np.where(self.candidates & self._fits(power_w), keys, np.nan))
        return self._take(queue, power_w, Action.SHED, reason)

    def restore(self, power_w: float, reason: str) -> Iterator[Decision]:
        """Restore about `power_w` of the fridges that may restart, least time to spare first."""
        snapshot = self._snapshot
        ready = snapshot.can_restore & (self.power_w < self.step_w) & self._fits(power_w)
        queue = Heap(np.where(ready, -snapshot.spare_s, np.nan))
        return self._take(queue, power_w, Action.RESTORE, reason)

    def _fits(self, power_w: float) -> Flags:
        """False for an outsize compressor that would overshoot, so that it holds up no other."""
        return self.step_w <= max(2 * power_w, self.compressor_w)

    def _take(self, queue: Heap, power_w: float, action: Action, reason: str) -> Iterator[Decision]:
        while queue:
            fridge = queue.pop()
            if power_w < self.step_w[fridge] / 2:
                return
            power_w -= self.step_w[fridge]
            yield self._decide(fridge, action, reason)

    def _decide(self, fridge: int, action: Action, reason: str) -> Decision:
        self.power_w[fridge] = 0.0 if action is Action.SHED else self.step_w[fridge]
        return Decision(fridge, action, reason)


def useful_s(fridges: Fridges, spare_s: Floats) -> Floats:
    """How long shedding each would lower the load: until it must run, or would have stopped."""
    share_left = np.maximum(1 - fridges.off_time_s / fridges.usual_rest_s, _LEAST_SHARE_LEFT)
    return np.minimum(spare_s, share_left * fridges.usual_run_s)
