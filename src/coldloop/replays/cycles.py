"""A record's readings, fed through a fresh controller cycle by cycle."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, pairwise
from typing import Any

from coldloop.bench.links import describe
from coldloop.bench.operator import Status, Timetable
from coldloop.control.controller import Phase, TrialController
from coldloop.control.safety.leases import Switch
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import CONFIRMED
from coldloop.devices import Address, Device, Quantity, Reading, Role
from coldloop.devices.columns import Readings, Sources
from coldloop.errors import ColdloopError, InputError
from coldloop.records.trial import LAB_GAUGES, RecordedTrial
from coldloop.settings import Config, apply_overrides, check
from coldloop.site.config import ModelSettings, PolicySettings

_CHANGEABLE = ("policy", "model", "guard", "seed")


class Controls(Config):
    """The part of a trial's config that its decisions depend on, given its readings."""

    policy: PolicySettings
    model: ModelSettings
    guard: GuardSettings


def recorded_config(record: RecordedTrial) -> dict[str, Any]:
    """A record that names no model was made when there was only the slope model."""
    return {"model": {"name": "slope"}, **record.meta["config"]}


def recorded_controls(record: RecordedTrial, overrides: Mapping[str, Any] = {}) -> Controls:
    """The record's own settings, with dotted keys replaced."""
    for key in overrides:
        if key.partition(".")[0] not in _CHANGEABLE:
            raise InputError(
                f"cannot set {key}: a record's readings are fixed, so its replay takes only "
                "policy.*, model.*, guard.* and seed. Use `coldloop run` for another experiment"
            )
    recorded = recorded_config(record)
    table = copy.deepcopy({key: recorded[key] for key in _CHANGEABLE})
    for plugin in ("policy", "model"):  # one that is not to be replayed need not be installed
        name = overrides.get(f"{plugin}.name", table[plugin]["name"])
        table[plugin] = {key: own for key, own in table[plugin].items() if key in ("name", name)}
    apply_overrides(table, overrides)
    return check(Controls, table, str(record.path))


def recorded_readings(record: RecordedTrial) -> Iterator[Reading]:
    quantities = {str(quantity): quantity for quantity in Quantity}
    for time_s, device, quantity, value, note in record.rows("readings"):
        yield Reading(time_s, device, quantities[quantity], value, note)


def last_cycle_s(record: RecordedTrial) -> float:
    return float(max((row[0] for row in record.rows("cycles")), default=0.0))


class Feed:
    """The rows of a table that is in order of time, taken as that time passes."""

    def __init__(self, rows: Iterable[tuple[Any, ...]]) -> None:
        self._rows = iter(rows)
        self._next = next(self._rows, None)

    def until(self, time_s: float) -> list[tuple[Any, ...]]:
        """The rows not yet taken, up to this time and at it."""
        rows = []
        while self._next and self._next[0] <= time_s:
            rows.append(self._next)
            self._next = next(self._rows, None)
        return rows


class _Plugs:
    """The plugs' answers in a replay.

    A confirmation in the record answers the command in the record, and no other. So a plug's
    answers are the record's until it is first commanded differently. From then on the guard is
    told at once that each command is done. The model still hears what the relay really did,
    because the record's power and temperature follow that.
    """

    def __init__(self, record: RecordedTrial, controller: TrialController) -> None:
        self._guard, self._trackers = controller.guard, controller.observer.trackers
        self._live = {spec.plug: i for i, spec in enumerate(record.setup.fridges) if spec.live}
        self._commands = Feed(row[1:4] for row in record.rows("commands") if row[2] in self._live)
        self._switchable = set(self._live.values())
        self._departed: set[int] = set()

    def heard(self, recorded: Iterable[Reading]) -> list[Reading]:
        """The readings that are left for the controller."""
        readings = []
        for reading in recorded:
            fridge = self._live.get(reading.device, -1)
            if reading.quantity is not Quantity.RELAY or fridge not in self._departed:
                readings.append(reading)
            elif reading.value is not None:
                self._trackers[fridge].add_relay(reading.time_s, bool(reading.value))
        return readings

    def command(self, switches: Sequence[Switch], time_s: float, next_s: float) -> None:
        sent = {(fridge, on) for fridge, on, *_ in switches if fridge in self._switchable}
        rows = self._commands.until(math.nextafter(next_s, 0))
        recorded = {(self._live[plug], command == "on") for _, plug, command in rows}
        self._departed.update(fridge for fridge, _ in sent ^ recorded)
        for fridge, on in sent:
            if fridge in self._departed:
                self._guard.hear(fridge, time_s, float(on), CONFIRMED)
                if on:
                    self._trackers[fridge].add_relay(time_s, on)


def replay_cycles(record: RecordedTrial, controls: Controls) -> Iterator[Status]:
    """Each recorded cycle, as a fresh controller decides it. The record is read as it is needed."""
    policy = controls.policy.make(controls.seed)
    controller = TrialController(record.setup, controls.guard, policy, controls.model.maker())
    devices = [_device(entry) for entry in record.meta.get("devices", [])]
    cycles = _cycles_with_next(record)
    readings, plugs = recorded_readings(record), _Plugs(record, controller)
    events, gauges = Feed(record.rows("events")), Feed(record.rows("gauges"))
    taken, sources = 0, Sources()
    within_hz = record.script.restored_within_hz
    timetable = Timetable(record.script_events, within_hz, record.script_start_s)
    for (time_s, _, phase, count, late_s), (next_s, _, next_phase, *_) in cycles:
        heard = Readings.of(plugs.heard(islice(readings, count - taken)), sources)
        taken = count
        happened = [(kind, detail) for _, kind, detail in events.until(time_s)]
        for kind, detail in happened:
            if kind in ("exclude", "include"):
                controller.exclude(detail, kind == "exclude")
            elif kind in ("pause", "resume"):
                controller.paused = kind == "pause"
        try:
            cycle = controller.step(time_s, Phase(phase), heard)
        except Exception as error:
            if next_phase == Phase.STOP and describe(error) in _stopped_by(record):
                continue  # as in the run, which went on to release its fridges
            raise ColdloopError(
                f"the policy {controls.policy.name} failed at {time_s:.0f} s: {describe(error)}"
            ) from error
        plugs.command(cycle.switches, time_s, next_s)
        shown = {name: value for _, name, value in gauges.until(time_s) if name in LAB_GAUGES}
        if phase != Phase.STOP:
            shown.update(policy.gauges())
        yield Status(
            run_dir=record.path.parent,
            phase=Phase(phase),
            waiting="",
            snapshot=cycle.snapshot,
            rulings=cycle.rulings,
            readings=heard,
            events=happened,
            gauges=shown,
            thresholds_hz=policy.thresholds_hz(record.setup.nominal_hz),
            devices=devices,
            speed=None,
            late_s=late_s,
            alarms=controller.guard.alarms(),
            paused=controller.paused,
            timetable=timetable,
            objections=controller.guard.objections,
        )


def _cycles_with_next(record: RecordedTrial) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...]]]:
    """Each row of the cycles with the next one. The last is followed by one at infinite time.

    The table is opened at once, before the others. If the run is still going, the other tables
    then hold at least the rows that these cycles need.
    """
    pairs = pairwise(chain(record.rows("cycles"), [(math.inf, None, None)]))
    first = list(islice(pairs, 1))
    return chain(first, pairs)


def _device(entry: Mapping[str, Any]) -> Device:
    parsed = {"role": Role(entry["role"]), "address": Address.parse(entry["address"])}
    return Device(**{**entry, **parsed})


def _stopped_by(record: RecordedTrial) -> str:
    return record.meta.get("ending", {}).get("stopped_by") or ""
