"""A board in Prometheus's text format. What is unknown is left out, and so never reads as zero."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

from coldloop.bench.operator import Status
from coldloop.control.controller import Phase
from coldloop.control.safety.rulings import Verdict
from coldloop.control.snapshot import Action
from coldloop.dashboard.board import Board
from coldloop.dashboard.states import FRIDGE_STATES, Health, device_states, fridge_states

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Family = tuple[str, str, Iterable[tuple[str, float | None]]]
"""Name, help, and the labels and value of each sample."""


def exposition(board: Board) -> str:
    """The text of /metrics for `board`."""
    families = [
        _single("cycles_total", "Control cycles in this trial.", board.cycles),
        _single("cycle_age_seconds", "Real time since the last control cycle.", board.age_s),
    ]
    if status := board.status:
        families += [*_trial(board, status), *_fridges(board, status), *_devices(board, status)]
    lines = []
    for name, meaning, samples in families:
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP coldloop_{name} {meaning}", f"# TYPE coldloop_{name} {kind}"]
        lines += [
            f"coldloop_{name}{labels} {value:.10g}"
            for labels, value in samples
            if value is not None and math.isfinite(value)
        ]
    return "\n".join(lines) + "\n"


def _trial(board: Board, status: Status) -> Iterator[Family]:
    snapshot = status.snapshot
    yield _single("time_seconds", "Lab time since the trial began.", snapshot.time_s)
    yield _single("cycle_late_seconds", "How late the last cycle began.", status.late_s)
    yield _single("frequency_hertz", "The frequency, while it is trusted.", snapshot.frequency_hz)
    yield _single("request_watts", "The reduction that a signal asks for.", snapshot.request_w)
    yield _single("alarms", "How many alarms stand.", len(status.alarms))
    alarms = ((_labels(subject=alarm.subject, kind=alarm.kind), 1) for alarm in status.alarms)
    yield "alarm", "1 for each alarm that stands.", alarms
    phases = ((_labels(phase=phase), phase is status.phase) for phase in Phase)
    yield "phase", "1 for the trial's phase.", phases
    gauges = ((_labels(name=name), value) for name, value in status.gauges.items())
    yield "gauge", "The recorded gauges, with units in their names.", gauges
    decisions = (
        (_labels(action=action, verdict=verdict), board.verdicts[action, verdict])
        for action in Action
        for verdict in Verdict
    )
    yield "decisions_total", "Decisions in this trial, by the guard's verdict.", decisions


def _fridges(board: Board, status: Status) -> Iterator[Family]:
    fridges, counts = status.snapshot.fridges, Counter(fridge_states(status))
    states = ((_labels(state=state), counts[state]) for state in FRIDGE_STATES)
    yield "fridges", "How many fridges are in each state.", states
    labels = [_labels(fridge=name) for name in fridges.names]
    for name, meaning, values in (
        ("temperature_celsius", "Its temperature.", fridges.temperature_c.tolist()),
        ("limit_celsius", "Its service limit.", fridges.limit_c.tolist()),
        ("power_watts", "Its power, while the reading is fresh.", fridges.power_w.tolist()),
        ("off_time_seconds", "Its predicted OFF time.", fridges.off_time_s.tolist()),
        ("held", "1 until its plug confirms that it has power.", status.snapshot.held.tolist()),
        ("excluded", "1 while it is excluded.", [name in board.excluded for name in fridges.names]),
    ):
        yield f"fridge_{name}", meaning, zip(labels, values, strict=True)


def _devices(board: Board, status: Status) -> Iterator[Family]:
    states = {_labels(device=one.device.name): one for one in device_states(board, status)}
    healthy = ((labels, one.health is Health.OK) for labels, one in states.items())
    yield "device_healthy", "1 while its readings are fresh and sound.", healthy
    ages = ((labels, one.age_s) for labels, one in states.items())
    yield "device_age_seconds", "Lab time since its last value.", ages


def _single(name: str, meaning: str, value: float | None) -> Family:
    return name, meaning, [("", value)]


def _labels(**labels: str) -> str:
    return "{" + ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items()) + "}"


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
