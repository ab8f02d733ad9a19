"""A run record with its settings as objects again."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from pydantic import TypeAdapter

from coldloop.control.controller import Phase, Setup
from coldloop.control.safety.limits import GuardSettings
from coldloop.grids.event import GridEvent
from coldloop.records.record import Record
from coldloop.settings import check
from coldloop.site.config import ScriptSettings
from coldloop.site.events import ScriptEvent

LAB_GAUGES = {
    *("fridges_w", "base_load_w", "battery_set_point_w", "dump_load_set_point_w"),
    *("load_step_rocof_hz_per_s", "grid_collapsed"),
}
"""The gauges that are not a policy's own."""
_BEFORE_SCRIPT_S = 600.0
"""The figures of a trial look back no further than this from the start of its script."""


class RecordedTrial(Record):
    """A trial's record. It opens whether or not the run's drivers and policy are installed."""

    @cached_property
    def setup(self) -> Setup:
        return TypeAdapter(Setup).validate_python(self.meta["setup"])

    @cached_property
    def guard(self) -> GuardSettings:
        return check(GuardSettings, self.meta["config"]["guard"], str(self.path))

    @cached_property
    def script(self) -> ScriptSettings:
        return check(ScriptSettings, self.meta["config"]["script"], str(self.path))

    @cached_property
    def script_events(self) -> list[ScriptEvent]:
        """As `TrialConfig.events`."""
        config = self.meta["config"]
        if not self.script.island:
            return []
        of_grid = (config.get("lab", {}).get("grid") or {}).get("event")
        if of_grid is None or config.get("meter"):
            return self.script.events()
        return self.script.events(check(GridEvent, of_grid, str(self.path)))

    @cached_property
    def phase_starts_s(self) -> dict[Phase, float]:
        """The lab time at which each phase began, for the phases that the run reached."""
        events = self.rows("events")
        return {Phase(detail): time_s for time_s, kind, detail in events if kind == "phase"}

    @property
    def script_start_s(self) -> float:
        """The lab time at the script's zero. Infinite if the run never got past its observation."""
        return float(self.meta.get("script_start_s", math.inf))

    @cached_property
    def script_end_s(self) -> float:
        """The lab time of the last cycle before the stop, which switches the dump load off.

        Infinite if the run has not stopped.
        """
        if (stop_s := self.phase_starts_s.get(Phase.STOP)) is None:
            return math.inf
        last_s = self.select_value("SELECT max(time_s) FROM cycles WHERE time_s < ?", [stop_s])
        return float(last_s or stop_s)

    @property
    def lacks_observation(self) -> bool:
        """Whether the readings from the observation of its simulated fridges were left out."""
        lab = self.meta["config"].get("lab", {})
        return bool(self.meta["simulated"]) and not lab.get("record_observation", True)

    @cached_property
    def observed_rows(self) -> int:
        """How many rows of `readings` came well before the script, and need not be searched.

        The observation takes hours, and so has most of a trial's readings.
        """
        rows = self.select_value(
            "SELECT max(readings) FROM cycles WHERE time_s < ?",
            [self.script_start_s - _BEFORE_SCRIPT_S],
        )
        return max(int(rows or 0) - self.packed_readings, 0)

    def readings_by_owner(self, owners: Mapping[str, str]) -> Iterator[tuple[Any, ...]]:
        """Rows of `readings` with their owner in front: one owner after another, each in order.

        SQLite sorts them in a temporary file, so they need not fit in memory.

        Args:
            owners: For each device whose readings are wanted, the fridge that it belongs to.
        """
        with self._open() as file:
            file.execute("CREATE TEMP TABLE owners (device TEXT PRIMARY KEY, owner TEXT)")
            file.executemany("INSERT INTO owners VALUES (?, ?)", owners.items())
            yield from file.execute(
                "SELECT owner, readings.* FROM readings CROSS JOIN owners USING (device) "
                "ORDER BY owner, readings.rowid"
            )
