"""Deliver a reserve that the frequency calls for: Nordic static FCR-D upwards, or FFR."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.policies.activation import TERMS, Activation
from coldloop.control.policies.forecast import BaselineForecast
from coldloop.control.policies.reserve import ENDS_EARLY
from coldloop.control.policies.switching import Switchboard
from coldloop.control.policy import Policy
from coldloop.control.snapshot import Decision, Snapshot
from coldloop.settings import NonNegative, Positive, Settings

_USUAL_SHARE = 0.1
"""Of the compressors' ratings, if no capacity is given."""
_TOLERANCE_SHARE = 0.005
"""An error of this share of the capacity, or of half a compressor, is left alone."""


class FrequencyReserveSettings(Settings):
    """A reserve that answers the frequency. `qualify` sets the product and the capacity."""

    product: Literal["nordic-fcr-d-static", "nordic-ffr"] = "nordic-fcr-d-static"
    """Whose thresholds and rules of release to follow."""
    capacity_w: Positive | None = None
    """The full response. Left out, a tenth of the compressors' ratings."""
    battery_w: NonNegative = 0.0
    """The most that the bench's battery may give or take. With 0 it is not used."""
    margin_s: Positive = 60.0
    """The policy restores a fridge before the guard would, by this time plus half the fridge's
    restart delay.
    """


class FrequencyReservePolicy(Policy):
    """Leaves the fleet alone until an event, and then holds its power against a fixed baseline."""

    settings_model = FrequencyReserveSettings
    settings: FrequencyReserveSettings

    def __init__(self, settings: FrequencyReserveSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._terms = TERMS[settings.product]
        self._baseline = BaselineForecast()
        self._activation: Activation | None = None
        """From the start of an event until the fleet has recovered."""
        self._gauges: dict[str, float] = {}
        self._warning: str | None = None
        self._time_s = self._battery_w = self._capacity_w = 0.0

    def decide(self, snapshot: Snapshot) -> list[Decision]:
        if not self._gauges:
            self._board, self._time_s = Switchboard(len(snapshot.shed)), snapshot.time_s
        board, baseline = self._board, self._baseline
        board.update(snapshot)
        step_s, self._time_s = snapshot.time_s - self._time_s, snapshot.time_s
        reported_w, steady_w = float(board.reported_w.sum()), float(board.power_w.sum())
        left_s = snapshot.spare_s - self.settings.margin_s - snapshot.fridges.restart_delay_s / 2
        ready = board.candidates & (left_s > snapshot.min_off_s)
        called = self._called(snapshot)
        self._begin_or_end(snapshot, called)

        decisions: list[Decision] = []
        self._battery_w = share = 0.0
        if activation := self._activation:
            baseline.advance(step_s)
            reduction_w = baseline.power_w - baseline.inrush_w - steady_w
            activation.update(called, reduction_w / self._capacity_w, step_s)
            share = activation.share
            ceiling_w = baseline.power_w - share * self._capacity_w
            decisions += self._follow(snapshot, ceiling_w, np.where(ready, left_s, np.nan), left_s)
            if snapshot.frequency_hz is not None and (activation.is_holding or activation.is_over):
                self._battery_w = self._gap_w(snapshot, ceiling_w)
        else:
            baseline.watch(steady_w, reported_w - steady_w, step_s)
            rated_w = float(np.nansum(snapshot.fridges.rated_w))
            self._capacity_w = self.settings.capacity_w or _USUAL_SHARE * rated_w

        self._gauges = {
            "request_w": max(share, 0.0) * self._capacity_w,
            "baseline_w": baseline.power_w,
            "delivered_w": baseline.power_w - reported_w,
            "ready_w": float(board.step_w[ready].sum()),
        }
        self._warning = self._problem(snapshot) if snapshot.active else None
        return decisions

    def _called(self, snapshot: Snapshot) -> float:
        if snapshot.frequency_hz is None or not snapshot.active:
            return 0.0
        return self._terms.called(snapshot.nominal_hz - snapshot.frequency_hz)

    def _begin_or_end(self, snapshot: Snapshot, called: float) -> None:
        if self._activation is None:
            if called and self._capacity_w:
                self._activation = Activation(self._terms)
        elif self._activation.is_over and not (called or snapshot.held.any()):
            self._activation = None

    def _follow(
        self, snapshot: Snapshot, ceiling_w: float, ranks: Floats, left_s: Floats
    ) -> Iterator[Decision]:
        """Bring the fleet to `ceiling_w`. Only ready fridges have a rank. The highest go first."""
        if not snapshot.active or snapshot.frequency_hz is None:
            return  # the guard is giving every fridge back
        board = self._board
        yield from board.give_back(board.deaf, "it did not stop")
        yield from board.give_back(snapshot.can_restore & (left_s <= 0), "its time is up")
        excess_w = float(board.power_w.sum()) + self._baseline.inrush_w - ceiling_w
        tolerance_w = max(_TOLERANCE_SHARE * self._capacity_w, board.compressor_w / 2)
        reason = f"the fleet draws {abs(excess_w):.0f} W too"
        if excess_w > tolerance_w:
            yield from board.shed(ranks, excess_w, f"{reason} much")
        elif excess_w < -tolerance_w:
            yield from board.restore(-excess_w, f"{reason} little")

    def _gap_w(self, snapshot: Snapshot, ceiling_w: float) -> float:
        """What the fridges now draw above the ceiling, as far as the battery may make up for it.

        A plug that has confirmed its OFF draws nothing, though its next report is yet to come.
        """
        is_off = snapshot.confirmed_off & snapshot.shed & ~self._board.deaf
        gap_w = float(self._board.reported_w[~is_off].sum()) - ceiling_w
        return min(max(gap_w, -self.settings.battery_w), self.settings.battery_w)

    def _problem(self, snapshot: Snapshot) -> str | None:
        if snapshot.until_restored:
            return ENDS_EARLY
        if self._activation and not (self._activation.is_holding or self._activation.is_over):
            return None  # the rules allow this time for getting ready again
        shed_w = max(self._gauges["delivered_w"], 0.0)
        if self._gauges["ready_w"] + shed_w < self._capacity_w:
            return "the fridges that are ready draw less than the capacity; lower capacity_w"
        return None

    def battery_support_w(self) -> float | None:
        return self._battery_w if self.settings.battery_w else None

    def gauges(self) -> Mapping[str, float]:
        return self._gauges

    def thresholds_hz(self, nominal_hz: float) -> Mapping[str, float]:
        terms = self._terms
        thresholds_hz = {"full response": nominal_hz - terms.full_below_hz}
        if terms.start_below_hz < terms.full_below_hz:
            thresholds_hz["response starts"] = nominal_hz - terms.start_below_hz
        return thresholds_hz

    def warning(self) -> str | None:
        return self._warning
