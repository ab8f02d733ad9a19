"""Hold the fleet's power below its baseline by what an operator asks, and pay it back slowly."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from coldloop.arrays import Floats
from coldloop.control.policies.baseline import Baseline
from coldloop.control.policies.capacity import Capacity
from coldloop.control.policies.switching import Switchboard, useful_s
from coldloop.control.policy import Policy
from coldloop.control.safety.last_hour import HOUR_S
from coldloop.control.snapshot import Decision, Snapshot
from coldloop.settings import NonNegative, Positive, Settings, Share

_SWAP_SHARE = 0.25
"""A shed fridge is relieved once it has less than this share of the best candidate's time."""
_LAST_S = 15.0
"""With none to take its turn, it is restored this long before the guard would, and so in turn."""
_WEAR_MEMORY_S = 4 * 3600.0
"""A fridge's rank is divided by one more than its recent sheds, which fade in this time."""
_MOST_TRIM = 0.05
_TRIM_S = 120.0
"""The integral trim's largest share of the request, and its time constant.

It may always be as large as one compressor.
"""
_ANSWER_S = 40.0
"""After a step in the request, the trim waits this long for the plugs to answer."""
_INRUSH = 5.0
"""The trim counts an error of up to this many times its own limit, and so a compressor's start."""
_SHORT_SHARE = 0.1
_SHORT_FOR_S = 60.0
"""A request is not met once this share of it has been missing for this long."""
_CAPACITY_EVERY_S = 20.0

NO_REQUEST = (
    "nothing is requested: give policy.reserve.schedule, a [signal] or [logs.request]; "
    "`coldloop run reserve` is an example"
)
ENDS_EARLY = "control will end at nominal frequency: set script.until_restored = false"


class ScheduledRequest(Settings):
    """One entry of a schedule of requests, which holds until the next entry."""

    at_s: NonNegative
    """Counted from the start of control."""
    power_w: NonNegative | None = None
    """The reduction in watts."""
    share: Share | None = None
    """Instead of `power_w`: the reduction as a share of the fleet's mean power."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.power_w is None) == (self.share is None):
            raise ValueError("give either power_w or share; 0 ends a request")
        return self


class ReserveSettings(Settings):
    """Holds the fleet's power a requested amount below its baseline."""

    schedule: tuple[ScheduledRequest, ...] = ()
    """An operator's signal replaces the schedule from its first value on."""
    rebound_share: Annotated[float, Field(ge=0.01, le=10)] = 0.16
    """How far above its baseline the fleet may go afterwards, as a share of the largest request."""
    tolerance_share: Share = 0.02
    """An error of this share of the request, or of half a compressor, is left alone.

    More means less switching.
    """
    margin_s: Positive = 120.0
    """If another can take its turn, a fridge is restored this long before the guard would."""
    capacity_for_s: Positive = 3600.0
    """The gauge `capacity_w` is the reduction that could be held for this long."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(first.at_s >= second.at_s for first, second in pairwise(self.schedule)):
            raise ValueError("put the schedule's entries in order of at_s, each at its own time")
        return self


class ReservePolicy(Policy):
    """Keeps the fleet at a ceiling: the baseline less the request, or plus the allowed rebound."""

    settings_model = ReserveSettings
    settings: ReserveSettings

    def __init__(self, settings: ReserveSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._gauges: dict[str, float] = {}
        self._warning: str | None = None
        self._time_s = self._capacity_s = self._short_s = self._aimed_s = -math.inf
        self._began_s = self._met_s = math.inf
        self._signalled = False
        self._mean_w = self._largest_w = self._owed_j = self._trim_w = self._aim_w = 0.0

    def decide(self, snapshot: Snapshot) -> list[Decision]:
        if not self._gauges:
            count, self._time_s = len(snapshot.shed), snapshot.time_s
            self._board, self._baseline = Switchboard(count), Baseline(count)
            self._wear, self._shed_s = np.zeros(count), np.full(count, -np.inf)
        board, baseline = self._board, self._baseline
        board.update(snapshot)
        baseline.update(snapshot)
        step_s, self._time_s = snapshot.time_s - self._time_s, snapshot.time_s
        self._wear *= math.exp(-step_s / _WEAR_MEMORY_S)
        request_w = self._request_w(snapshot)
        wanted_w = self._wanted_w(snapshot, request_w, step_s)
        self._report(snapshot, request_w)
        if wanted_w is None or not snapshot.active:
            self._trim_w = self._aim_w = 0.0
            return []
        # Compressors start unasked and are answered late, so without a trim we would fall short.
        most_w = max(_MOST_TRIM * self._largest_w, board.compressor_w)
        error_w = np.clip(wanted_w - baseline.reduction_w, -_INRUSH * most_w, _INRUSH * most_w)
        if abs(wanted_w - self._aim_w) > most_w:
            self._aim_w, self._aimed_s = wanted_w, snapshot.time_s
        if snapshot.time_s >= self._aimed_s + _ANSWER_S:
            self._trim_w = float(
                np.clip(self._trim_w + error_w * step_s / _TRIM_S, -most_w, most_w)
            )
        return list(self._follow(snapshot, wanted_w + self._trim_w))

    def _request_w(self, snapshot: Snapshot) -> float:
        self._signalled |= snapshot.request_w is not None
        if not snapshot.active:
            return 0.0
        self._began_s = min(self._began_s, snapshot.time_s)
        if self._signalled:
            return snapshot.request_w or 0.0
        if not self._largest_w:  # a share must not drift while it is being delivered
            self._mean_w = float(self._baseline.mean_w.sum())
        schedule, elapsed_s = self.settings.schedule, snapshot.time_s - self._began_s
        if not (begun := bisect_right(schedule, elapsed_s, key=lambda entry: entry.at_s)):
            return 0.0
        entry = schedule[begun - 1]
        if entry.share is not None:
            return entry.share * self._mean_w
        return entry.power_w or 0.0

    def _wanted_w(self, snapshot: Snapshot, request_w: float, step_s: float) -> float | None:
        """The reduction to hold: negative while the fridges cool again, and None after that."""
        baseline = self._baseline
        if request_w > 0:
            self._largest_w = max(self._largest_w, min(request_w, float(baseline.mean_w.sum())))
            self._owed_j += max(baseline.reduction_w, 0) * step_s
            return request_w
        rebound_w = max(self.settings.rebound_share * self._largest_w, -request_w)
        # Counted down at the rate allowed: a fleet that takes less than that is owed less too.
        self._owed_j = max(self._owed_j - rebound_w * step_s, 0)
        if self._owed_j or snapshot.shed.any():
            return -rebound_w
        if not snapshot.held.any():
            self._largest_w = 0.0
            baseline.forget()
        return None

    def _follow(self, snapshot: Snapshot, wanted_w: float) -> Iterator[Decision]:
        board, left_s = self._board, self._left_s(snapshot)
        # A cold room that draws more than the whole request would only blur the baseline.
        is_small = board.step_w <= max(self._largest_w, board.compressor_w)
        # A fridge that used up its hour's sheds early would then run, and undo them.
        most = snapshot.most_sheds_per_hour
        is_due = snapshot.time_s - self._shed_s >= HOUR_S / most
        is_due |= snapshot.sheds_left > most / 2
        fit = board.candidates & is_small & is_due & (left_s > snapshot.min_off_s)
        merit_s = np.where(fit, useful_s(snapshot.fridges, left_s) / (1 + self._wear), np.nan)
        best_s = float(merit_s[fit].max(initial=0))
        yield from board.give_back(board.deaf, "it did not stop")
        yield from board.give_back(snapshot.can_restore & (left_s <= 0), "its time is up")
        if self._met_s == snapshot.time_s:
            soon_s = max(_SWAP_SHARE * best_s, min(self.settings.margin_s - _LAST_S, best_s / 2))
            relieved = snapshot.can_restore & (left_s > 0) & (left_s < soon_s)
            yield from board.give_back(relieved, "a colder fridge takes its turn")

        under_way_w = (board.power_w - snapshot.fridges.power_w)[self._baseline.is_counted]
        excess_w = wanted_w - self._baseline.reduction_w + float(under_way_w.sum())
        tolerance_w = max(self.settings.tolerance_share * self._largest_w, board.compressor_w / 2)
        reason = f"the fleet draws {abs(excess_w):.0f} W too"
        if excess_w > tolerance_w:
            for decision in board.shed(merit_s, excess_w, f"{reason} much"):
                self._wear[decision.fridge] += 1
                self._shed_s[decision.fridge] = snapshot.time_s
                yield decision
        elif excess_w < -tolerance_w:
            yield from board.restore(-excess_w, f"{reason} little")

    def _left_s(self, snapshot: Snapshot) -> Floats:
        return snapshot.spare_s - min(self.settings.margin_s, _LAST_S)

    def _report(self, snapshot: Snapshot, request_w: float) -> None:
        baseline, time_s = self._baseline, snapshot.time_s
        delivered_w = baseline.reduction_w
        newly_asked = request_w > 0 and self._gauges.get("request_w", 0) <= 0
        self._gauges |= {
            "request_w": request_w,
            "baseline_w": baseline.power_w,
            "delivered_w": delivered_w,
            "owed_j": self._owed_j,
        }
        if newly_asked or time_s >= self._capacity_s + _CAPACITY_EVERY_S:
            self._capacity_s = time_s
            capacity = Capacity(snapshot, baseline.mean_w, self._left_s(snapshot))
            self._gauges |= {
                "capacity_w": capacity.power_w(self.settings.capacity_for_s),
                "capacity_for_s": self.settings.capacity_for_s,
                "endurance_s": capacity.endurance_s(request_w) if request_w > 0 else math.nan,
            }
        allowed_w = max(_SHORT_SHARE * request_w, self._board.compressor_w)
        if request_w <= 0 or delivered_w >= request_w - allowed_w:
            self._met_s = time_s
        elif time_s - self._met_s >= _SHORT_FOR_S:
            self._short_s = time_s
        self._warning = self._problem(snapshot, request_w) if snapshot.active else None

    def _problem(self, snapshot: Snapshot, request_w: float) -> str | None:
        if request_w < 0:
            return "the request is negative: plugs can lower the fleet's power, but not raise it"
        if request_w and snapshot.time_s - self._short_s < 5 * _SHORT_FOR_S:
            return "the request cannot be met: too few fridges can rest within their limits"
        if self._signalled and snapshot.request_w is None:
            return "the operator's signal is stale, and counts as no request"
        if not (self._signalled or self.settings.schedule):
            return NO_REQUEST
        if snapshot.until_restored:
            return ENDS_EARLY
        return None

    def gauges(self) -> Mapping[str, float]:
        return self._gauges

    def warning(self) -> str | None:
        return self._warning
