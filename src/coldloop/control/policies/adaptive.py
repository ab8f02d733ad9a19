"""Restore the frequency with steps sized to the grid, which is learnt from the steps themselves."""

import math
from collections.abc import Iterator, Mapping

from coldloop.arrays import Floats
from coldloop.control.policies.grid_fit import SwingEstimator
from coldloop.control.policies.switching import Switchboard, useful_s
from coldloop.control.policy import Policy
from coldloop.control.snapshot import Decision, Snapshot
from coldloop.settings import Positive, Settings, Share

_RESPONSE_S = 20.0
"""The longest that a command usually takes to reach the grid."""
_ANSWER_S = 35.0
"""And until the frequency has shown what it did."""
_LEAST_STEP = 0.7
"""Shed at an excess of this many compressors, and restore at a shortfall of 0.5: no chatter."""
_TRUSTED_SHARE = 0.8
_GROWTH = 2.0
"""A step is that share of the estimate, and at most this many times the most shed so far."""
_HANDOVER_S = 3.0
"""How long the frequency goes on rising once control has ended."""
_SETTLE_S = 80.0
"""The time constant of the last approach to nominal: slow beside the response."""
_GLIMPSE_S = 4.0
"""How much of an answer will do for an estimate, when no step has to be taken back."""
_LEARN_FOR_S = 60.0
"""How long after a step the frequency's changes are put down to the fridges."""
_INRUSH_S = 3.0
"""A frequency that stays off for longer than this has met an event, and not just an inrush."""
_PROBE_EVERY_S = 45.0
_PROBE_SHARE = 0.1
"""A step that no estimate sizes: how often, and its share of the running power."""
_FULL_STEP_HZ = 0.5
"""Nearer to nominal than this, the first step is smaller in proportion."""
_LAST_SPARE_S = 60.0
"""A fridge is given back this long before the guard would take it, so that it restarts in turn."""


class AdaptiveSettings(Settings):
    """Restores the frequency in steps that it sizes itself. It needs no data on the grid."""

    trigger_below_hz: Positive = 0.05
    """How far below nominal the frequency must fall for shedding to begin."""
    overshoot_hz: Positive = 0.08
    """How far above nominal the recovery is planned to go, at most."""
    first_step_share: Share = 0.8
    """The most of the running power that is shed before the grid is known."""


class AdaptivePolicy(Policy):
    """Holds the fleet's power at the supply, less the surplus that brings the frequency back."""

    settings_model = AdaptiveSettings
    settings: AdaptiveSettings

    def __init__(self, settings: AdaptiveSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._grid = SwingEstimator()
        self._board: Switchboard | None = None
        self._stepped_s = self._stepped_hz = -math.inf
        """The time and deviation of the last decision of either kind."""
        self._shed_s = -math.inf
        self._near_nominal_s = -math.inf
        """When the frequency was last within the trigger's distance of nominal, during control."""
        self._most_shed_w = 0.0
        self._imbalance_w = self._shed_w = math.nan
        self._exhausted = False

    def decide(self, snapshot: Snapshot) -> list[Decision]:
        self._imbalance_w = math.nan
        board = self._board = self._board or Switchboard(len(snapshot.shed))
        board.update(snapshot)
        self._shed_w = float(board.step_w[snapshot.shed].sum())
        self._most_shed_w = max(self._most_shed_w, self._shed_w)
        if snapshot.frequency_hz is None:
            return []
        deviation_hz = snapshot.frequency_hz - snapshot.nominal_hz
        reported_w = float(board.reported_w.sum())
        self._grid.add(snapshot.time_s, deviation_hz, reported_w, felt=snapshot.active)
        if not snapshot.active:
            self._exhausted = False
            return []
        if abs(deviation_hz) <= self.settings.trigger_below_hz:
            self._near_nominal_s = snapshot.time_s
        elif snapshot.time_s - self._near_nominal_s > _INRUSH_S and not self._grid.known:
            self._grid.note_event(self._near_nominal_s + _INRUSH_S)
        if snapshot.time_s - self._stepped_s <= _LEARN_FOR_S:
            self._grid.learn(_GLIMPSE_S if snapshot.until_restored else _RESPONSE_S)
        decisions = [
            *board.give_back(board.deaf, "it did not stop"),
            *board.give_back(
                snapshot.can_restore & (snapshot.spare_s < _LAST_SPARE_S), "its time is up"
            ),
            *self._regulate(snapshot, board, deviation_hz),
        ]
        if decisions:
            self._stepped_s, self._stepped_hz = snapshot.time_s, deviation_hz
        return decisions

    def _regulate(
        self, snapshot: Snapshot, board: Switchboard, deviation_hz: float
    ) -> Iterator[Decision]:
        low = deviation_hz < -self.settings.trigger_below_hz
        if not (low or snapshot.held.any()):
            self._exhausted = False
            return
        power_w = float(board.power_w.sum())
        least_w = _LEAST_STEP * board.compressor_w
        excess_w = 0.0
        if self._grid.known:
            supply_w = self._grid.supply_w()
            self._imbalance_w = power_w + self._shed_w - supply_w
            excess_w = power_w - supply_w + self._surplus_w(snapshot, board, deviation_hz)
        if snapshot.time_s - self._stepped_s >= _PROBE_EVERY_S and self._stuck(deviation_hz):
            probe_w = max(self._probe_share(snapshot, deviation_hz) * power_w, least_w)
            excess_w = max(excess_w, probe_w) if low else min(excess_w, -probe_w)
        reason = f"{snapshot.frequency_hz:.2f} Hz; the fleet draws {abs(excess_w):.0f} W too"
        if excess_w >= least_w and deviation_hz < 0:
            step_w = self._safe_step_w(snapshot, excess_w, least_w)
            for decision in board.shed(_merit_s(snapshot), step_w, f"{reason} much"):
                self._shed_s = snapshot.time_s
                yield decision
        elif excess_w < 0 and not (low and snapshot.until_restored):
            yield from board.restore(-excess_w, f"{reason} little")
        stalled = self._grid.rate_hz_per_s <= 0 and snapshot.time_s - self._shed_s >= _ANSWER_S
        self._exhausted |= low and stalled and not board.candidates.any()

    def _safe_step_w(self, snapshot: Snapshot, excess_w: float, least_w: float) -> float:
        """Steps that cannot be taken back go one at a time, each a little short of the estimate."""
        if snapshot.until_restored or not self._grid.known:
            return excess_w
        if snapshot.time_s - self._shed_s < _ANSWER_S:
            return 0.0
        step_w = min(_TRUSTED_SHARE * excess_w, _GROWTH * self._most_shed_w)
        return max(step_w, least_w)

    def _stuck(self, deviation_hz: float) -> bool:
        """Whether the frequency is off, and the estimate cannot be relied on to bring it back."""
        if deviation_hz > self.settings.overshoot_hz:
            return deviation_hz >= self._stepped_hz or not self._grid.known
        low = deviation_hz < -self.settings.trigger_below_hz
        return low and (deviation_hz <= self._stepped_hz or not self._grid.known)

    def _probe_share(self, snapshot: Snapshot, deviation_hz: float) -> float:
        """A step in the dark is large only if something else will stop the frequency's rise."""
        if self._grid.known:
            return 0.0
        if not snapshot.until_restored:
            return min(_PROBE_SHARE, self.settings.first_step_share)
        share = self.settings.first_step_share * min(abs(deviation_hz) / _FULL_STEP_HZ, 1)
        # A grid that fell fast may be light. Suppose that a load as large as the fleet did it.
        grid = self._grid
        room_hz_per_s = self.settings.overshoot_hz / _HANDOVER_S - grid.rate_hz_per_s
        return min(share, room_hz_per_s / (grid.steepest_hz_per_s or math.ulp(1)))

    def _surplus_w(self, snapshot: Snapshot, board: Switchboard, deviation_hz: float) -> float:
        """The largest surplus that can be withdrawn before the frequency overshoots."""
        grid, overshoot_hz = self._grid, self.settings.overshoot_hz
        if snapshot.until_restored:
            return min(
                grid.surplus_w(deviation_hz, overshoot_hz / 2, _RESPONSE_S),
                grid.surplus_w(0.0, overshoot_hz, _HANDOVER_S),
            )
        prompt = snapshot.can_restore & (snapshot.fridges.restart_delay_s <= _RESPONSE_S)
        locked_w = grid.surplus_w(deviation_hz, 0.0, snapshot.min_off_s + _RESPONSE_S)
        return min(
            grid.surplus_w(deviation_hz, 0.0, _SETTLE_S),
            max(locked_w, float(board.step_w[prompt].sum())),
        )

    def gauges(self) -> Mapping[str, float]:
        return {
            "imbalance_w": self._imbalance_w,
            "shed_w": self._shed_w,
            "inertia_j_per_hz": self._grid.inertia_j_per_hz,
            "stiffness_w_per_hz": self._grid.stiffness_w_per_hz,
        }

    def thresholds_hz(self, nominal_hz: float) -> Mapping[str, float]:
        return {"trigger": nominal_hz - self.settings.trigger_below_hz}

    def warning(self) -> str | None:
        if self._exhausted:
            return "the frequency is not recovering, and no fridge is left that may be shed"
        return None


def _merit_s(snapshot: Snapshot) -> Floats:
    """A fridge that is slow to restart comes last: it could not stop an overshoot."""
    fridges = snapshot.fridges
    slowness = 1 + fridges.restart_delay_s / _RESPONSE_S
    return useful_s(fridges, snapshot.spare_s - _LAST_SPARE_S) / slowness
