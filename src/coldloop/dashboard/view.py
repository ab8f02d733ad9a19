"""A board as the page draws it. Tables go by column, which is quick to encode; unknown is null."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coldloop.bench.operator import Status
from coldloop.control.safety.alarms import Alarm
from coldloop.dashboard.board import Board
from coldloop.dashboard.states import device_states, fridge_states, ranked_queue
from coldloop.text import some_of

_LARGEST_EXACT_INTEGER = 2**53
"""JavaScript holds every number as a float."""


def view(board: Board) -> dict[str, Any] | None:
    """What the page draws of `board`, ready for JSON. None before the first cycle."""
    if (status := board.status) is None:
        return None
    snapshot = status.snapshot
    return {
        "run": status.run_dir.name,
        "time_s": snapshot.time_s,
        "speed": status.speed,
        "phase": status.phase,
        "phases": board.phases,
        "waiting": status.waiting,
        "paused": status.paused,
        "alarms": _alarms(status),
        "nominal_hz": snapshot.nominal_hz,
        "frequency_hz": snapshot.frequency_hz,
        "thresholds_hz": {label: _numbers(hz, 4) for label, hz in status.thresholds_hz.items()},
        "gauges": {name: _numbers(value, 3) for name, value in status.gauges.items()},
        "history": {
            name: _numbers(values, 0 if name.endswith("_w") else 3)
            for name, values in board.history().items()
            if name == "time_s" or np.isfinite(values).any()
        },
        "queue": ranked_queue(snapshot, board.excluded),
        "fridges": _fridges(board, status),
        "unexplained": _by_reason(status, enumerate(snapshot.fridges.unexplained)),
        "objections": _by_reason(status, board.objections.items()),
        "script_events": board.event_figures.rows(status),
        "devices": _devices(board, status),
        "log": sorted([*board.events, *board.decisions], key=lambda entry: entry.time_s)[::-1],
    }


def _fridges(board: Board, status: Status) -> dict[str, Any]:
    fridges = status.snapshot.fridges
    return {
        "name": fridges.names,
        "state": fridge_states(status),
        "excluded": [name in board.excluded for name in fridges.names],
        "temperature_c": _numbers(fridges.temperature_c, 2),
        "lower_c": _numbers(fridges.lower_c, 1),
        "upper_c": _numbers(fridges.upper_c, 1),
        "limit_c": _numbers(fridges.limit_c, 1),
        "power_w": _numbers(fridges.power_w, 0),
        "off_time_s": _numbers(fridges.off_time_s, 0),
        "last_switch": [board.switches.get(fridge) for fridge in range(len(fridges.names))],
    }


def _alarms(status: Status) -> list[str]:
    """One line for all that have the same cause."""
    groups: dict[tuple[str, str], list[Alarm]] = {}
    for alarm in status.alarms:
        groups.setdefault((alarm.cause, alarm.remedy), []).append(alarm)
    return [
        str(group[0]._replace(subject=some_of([alarm.subject for alarm in group])))
        for group in groups.values()
    ]


def _by_reason(status: Status, reasons: Iterable[tuple[int, str]]) -> list[dict[str, Any]]:
    """Each of the fridges' `reasons` once, with the names of those that it is about."""
    names = status.snapshot.fridges.names
    names_by_reason: dict[str, list[str]] = {}
    for fridge, reason in reasons:
        if reason:
            names_by_reason.setdefault(reason, []).append(names[fridge])
    return [{"names": group, "why": reason} for reason, group in names_by_reason.items()]


def _devices(board: Board, status: Status) -> dict[str, Any]:
    states = list(device_states(board, status))
    return {
        "name": [state.device.name for state in states],
        "link": [state.device.address.scheme for state in states],
        "health": [state.health for state in states],
        "age_s": _numbers([state.age_s for state in states], 0),
        "note": [state.note for state in states],
    }


def _numbers(values: ArrayLike, digits: int) -> Any:
    """JSON has no NaN. Whole numbers become integers, which encode several times faster."""
    rounded = np.round(np.asarray(values, dtype=float), digits)
    if digits == 0:
        known = np.abs(rounded) < _LARGEST_EXACT_INTEGER
        rounded = np.where(known, rounded, 0).astype(np.int64)
    else:
        known = np.isfinite(rounded)
    return np.where(known, rounded, np.array(None)).tolist()
