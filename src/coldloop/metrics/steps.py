"""A trial's steps: how soon and how far the power fell each time that the policy shed fridges."""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from coldloop.control.controller import Phase
from coldloop.control.estimate.cycles import is_running
from coldloop.control.site import BATTERY, FridgeSpec
from coldloop.devices import Quantity
from coldloop.records.trial import RecordedTrial

SETTLED_SHARE = 0.02
"""The battery has answered a step when it is within this share of the step of its set-point."""
_LONGEST_RESPONSE_S = 120.0
_POLICY_SHEDS = (
    "SELECT time_s, fridge FROM decisions "
    "WHERE action = 'shed' AND source = 'policy' AND verdict = 'accepted' ORDER BY rowid"
)


@dataclass(frozen=True)
class Step:
    """The fridges that the policy shed in one cycle."""

    time_s: float
    """From the start of control."""
    fridges: int
    response_time_s: float | None
    """Until the last of them reported low and the battery, if there is one, had followed."""
    reduction_w: float
    """What those that went off drew just before."""


@dataclass(slots=True)
class _Shed:
    time_s: float
    spec: FridgeSpec
    reported_s: float | None = None
    """When the fridge first reported low, if it did so in time."""
    reduction_w: float = 0.0


@dataclass(slots=True)
class _Response:
    """The sheds of one cycle, taken together."""

    time_s: float
    fridges: int
    reported_s: float | None
    reduction_w: float
    done_s: float | None


def count_sheds(run: RecordedTrial) -> Counter[str]:
    """How often the policy of `run` shed each fridge."""
    return Counter(fridge for _, fridge in run.select(_POLICY_SHEDS))


def measure_steps(run: RecordedTrial) -> list[Step]:
    """The steps of `run`, in order. Memory is needed for each shed, but not for the readings."""
    specs = {spec.name: spec for spec in run.setup.fridges}
    sheds = [_Shed(time_s, specs[fridge]) for time_s, fridge in run.select(_POLICY_SHEDS)]
    if not sheds:
        return []
    control_s = run.phase_starts_s[Phase.CONTROL]
    _find_low_reports(run, sheds, control_s - _LONGEST_RESPONSE_S)
    responses = list(_responses(sheds))
    _wait_for_battery(run, responses)
    return [
        Step(
            time_s=one.time_s - control_s,
            fridges=one.fridges,
            response_time_s=None if one.done_s is None else one.done_s - one.time_s,
            reduction_w=one.reduction_w,
        )
        for one in responses
    ]


def _find_low_reports(run: RecordedTrial, sheds: Sequence[_Shed], since_s: float) -> None:
    """Fill in each shed's first low report, and the fall in power from the report before it."""
    waiting: dict[str, deque[_Shed]] = defaultdict(deque)
    for shed in sheds:
        if shed.spec.live:
            waiting[shed.spec.power_meter].append(shed)
    previous_w: dict[str, float] = {}
    for time_s, device, power_w in run.select(
        "SELECT time_s, device, value FROM readings WHERE rowid > ? "
        "AND quantity = ? AND time_s BETWEEN ? AND ? AND value IS NOT NULL ORDER BY rowid",
        (run.observed_rows, Quantity.POWER, since_s, sheds[-1].time_s + _LONGEST_RESPONSE_S),
    ):
        own = waiting.get(device)
        while own and own[0].time_s < time_s:
            in_time = time_s <= own[0].time_s + _LONGEST_RESPONSE_S
            if in_time and is_running(power_w, own[0].spec.running_above_w):
                break
            shed = own.popleft()
            if in_time and device in previous_w:
                shed.reported_s, shed.reduction_w = time_s, previous_w[device] - power_w
        previous_w[device] = power_w


def _responses(sheds: Sequence[_Shed]) -> Iterator[_Response]:
    """A response for each cycle with sheds. It is done when its last fridge has reported low."""
    for time_s, together in groupby(sheds, key=lambda shed: shed.time_s):
        fridges, reduction_w, reports_s = 0, 0.0, []
        for shed in together:
            fridges += 1
            reduction_w += shed.reduction_w
            if shed.reported_s is not None:
                reports_s.append(shed.reported_s)
        reported_s = max(reports_s, default=None)
        yield _Response(time_s, fridges, reported_s, reduction_w, done_s=reported_s)


def _wait_for_battery(run: RecordedTrial, responses: Sequence[_Response]) -> None:
    """If a battery was measured, put off each response's end until the battery had settled.

    That is its first reading close enough to a set-point which was sent after the low reports.
    """
    if next(_battery_lags(run), None) is None:
        return
    reports = [(one.reported_s, n) for n, one in enumerate(responses) if one.reported_s is not None]
    reports.sort(reverse=True)
    for response in responses:
        response.done_s = None
    settling: list[tuple[float, int]] = []  # a heap, with the widest tolerance first
    for time_s, set_s, lag_w in _battery_lags(run):
        while reports and reports[-1][0] <= set_s:
            _, number = reports.pop()
            heapq.heappush(settling, (-SETTLED_SHARE * responses[number].reduction_w, number))
        while settling and lag_w <= -settling[0][0]:
            _, number = heapq.heappop(settling)
            responses[number].done_s = time_s
        if not reports and not settling:
            return


def _battery_lags(run: RecordedTrial) -> Iterator[tuple[float, float, float]]:
    """For each battery reading: its time, when its set-point was sent, and how many W it is off."""
    commands = run.select(
        "SELECT time_s, value FROM commands WHERE device = ? ORDER BY id", [BATTERY]
    )
    latest, upcoming = next(commands, None), next(commands, None)
    if latest is None:
        return
    for time_s, power_w in run.select(
        "SELECT time_s, value FROM readings WHERE rowid > ? "
        "AND device = ? AND quantity = ? AND time_s >= ? AND value IS NOT NULL ORDER BY rowid",
        (run.observed_rows, BATTERY, Quantity.POWER, run.script_start_s),
    ):
        while upcoming and upcoming[0] < time_s:
            latest, upcoming = upcoming, next(commands, None)
        set_s, set_point_w = latest
        yield time_s, set_s, abs(power_w - set_point_w)
