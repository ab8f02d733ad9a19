"""One word for the state of each fridge, and one for the health of each device."""

import math
from collections.abc import Collection, Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from coldloop.bench.operator import Status
from coldloop.control.estimate.cycles import PLAUSIBLE_W
from coldloop.control.estimate.thermometer import PLAUSIBLE_C
from coldloop.control.site import FAILED, METER
from coldloop.control.snapshot import Snapshot
from coldloop.dashboard.board import LATE_PERIODS, Board
from coldloop.devices import Device, Quantity, Reading, Role
from coldloop.devices.device import trip_cause

FRIDGE_STATES = ("alarm", "shed", "shedding", "restoring", "no data", "running", "resting")
_PLAUSIBLE = {
    (Role.PLUG, Quantity.POWER): PLAUSIBLE_W,
    (Role.THERMOMETER, Quantity.TEMPERATURE): PLAUSIBLE_C,
}


class Health(StrEnum):
    FAULT = "fault"
    SILENT = "silent"
    UNHEARD = "unheard"
    """It has said nothing yet. A load that measures nothing never will."""
    OK = "ok"


class DeviceState(NamedTuple):
    device: Device
    health: Health
    age_s: float
    """The time since its last value, or NaN before the first."""
    note: str


def fridge_states(status: Status) -> list[str]:
    """For each fridge of `status`, the first of FRIDGE_STATES that fits it."""
    snapshot, subjects = status.snapshot, {alarm.subject for alarm in status.alarms}
    fits = {
        "alarm": np.array([name in subjects for name in snapshot.fridges.names], dtype=bool),
        "shed": snapshot.shed & snapshot.confirmed_off,
        "shedding": snapshot.shed,
        "restoring": snapshot.held,
        "no data": ~snapshot.fridges.trusted,
        "running": snapshot.fridges.running,
    }
    states: list[str] = np.select(list(fits.values()), list(fits), "resting").tolist()
    return states


def ranked_queue(snapshot: Snapshot, excluded: Collection[str]) -> list[int]:
    """The fridges that could be shed, longest OFF time first. Outside control it is a forecast.

    Args:
        snapshot: The latest cycle's snapshot.
        excluded: The names of the fridges that the operator has excluded.
    """
    fridges, ready = snapshot.fridges, snapshot.can_shed
    if not snapshot.active:
        ready = fridges.running & fridges.trusted & ~snapshot.held & (snapshot.spare_s > 0)
    queue = np.flatnonzero(ready & (fridges.off_time_s > 0))
    ranked = queue[np.argsort(-fridges.off_time_s[queue], kind="stable")].tolist()
    return [fridge for fridge in ranked if fridges.names[fridge] not in excluded]


def device_states(board: Board, status: Status) -> Iterator[DeviceState]:
    """The health of each device in `status`, by the readings that `board` remembers."""
    time_s = status.snapshot.time_s
    roles = {device.name: device.role for device in status.devices}
    faults = {
        name: fault
        for (name, _), reading in board.readings.items()
        if (fault := _fault(reading, roles.get(name)))
    }
    if status.snapshot.frequency_hz is None and (METER, Quantity.FREQUENCY) in board.readings:
        faults.setdefault(METER, "its frequency is stale, frozen or implausible")
    for device in status.devices:
        age_s = time_s - board.heard_s.get(device.name, math.nan)
        if age_s > LATE_PERIODS * device.period_s:
            health = Health.SILENT
        elif device.name in faults:
            health = Health.FAULT
        else:
            health = Health.UNHEARD if math.isnan(age_s) else Health.OK
        yield DeviceState(device, health, age_s, faults.get(device.name, ""))


def _fault(reading: Reading, role: Role | None) -> str | None:
    if trip_cause(reading.note) is not None:
        return reading.note
    if reading.value is None:
        if reading.note == FAILED:
            return "it did not confirm its last command"
        return f"no {reading.quantity}: {reading.note}"
    span = _PLAUSIBLE.get((role, reading.quantity)) if role else None
    if span and not span[0] <= reading.value <= span[1]:
        return f"a {reading.quantity} of {reading.value:.6g} is implausible"
    return None
