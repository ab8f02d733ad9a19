"""The table of a config that names a grid."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationInfo, model_validator

from coldloop import plugins
from coldloop.errors import InputError, suggest
from coldloop.grids.event import GridEvent
from coldloop.grids.grid import SET_NOMINAL, Grid
from coldloop.settings import PluginChoice

_SHORTEST_STEP_S, _LONGEST_STEP_S = 0.001, 60.0


class GridChoice(PluginChoice):
    """A grid's name and its event, beside a table for each grid that has settings."""

    group = "grids"

    name: str = "island"
    """`island`, `two-area`, `tops`, `helics`, another installed grid, or a class of `--grid`.

    Its settings go in a table of its name: `[lab.grid.tops]` in a trial takes the keys of a study's
    `[grid.tops]`.
    """
    event: GridEvent | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_own_settings(cls, given: Any, info: ValidationInfo) -> Any:
        """Unlike other choices, this one has keys of its own beside `name`."""
        own = {}
        if isinstance(given, dict):
            own = {key: given[key] for key in given if key in cls.model_fields and key != "name"}
            given = {key: given[key] for key in given if key not in own}
            for key, value in given.items():
                if key != "name" and not isinstance(value, dict):
                    raise ValueError(
                        f"{key} is an unknown key; a grid's own settings go in a table of its "
                        f"name, [{cls.key}.NAME]. Otherwise, {suggest(key, cls.model_fields)}"
                    )
        checked = super()._with_own_settings(given, info)  # type: ignore[operator]
        return checked | own if isinstance(checked, dict) else checked

    @property
    def grid_class(self) -> type[Grid]:
        kind: type[Grid] = plugins.load(self.group, self.name)
        return kind

    def build(self, fridge_buses: Sequence[str], nominal_hz: float, settings: Any = None) -> Grid:
        """The grid, checked and not yet started. Its buses are the fridges', and then the event's.

        `settings` replace the grid's own table.
        """
        event, buses = self.event, list(fridge_buses)
        if event and event.bus and event.bus not in buses:
            buses.append(event.bus)
        grid = self.grid_class(settings or self.settings_of(self.name), buses, nominal_hz)
        if grid.nominal_hz != nominal_hz:
            raise InputError(f"{self.name}: is a {grid.nominal_hz:g} Hz grid; {SET_NOMINAL}")
        if not _SHORTEST_STEP_S <= grid.step_s <= _LONGEST_STEP_S:
            raise InputError(
                f"{self.name}: keep step_s from {_SHORTEST_STEP_S:g} to {_LONGEST_STEP_S:g} s"
            )
        if event and event.trip is not None:
            check_trip(grid, event.trip, f"{self.key}.event.trip")
        return grid


def check_trip(grid: Grid, generator: str, key: str) -> None:
    """Refuse a generator that `grid` lacks. `key` is where the config names it."""
    if generator not in grid.generators:
        remedy = "it has none to trip, so give the loss as load_w"
        if grid.generators:
            remedy = suggest(generator, grid.generators)
        raise InputError(f"{key}: the grid has no generator {generator!r}; {remedy}")


def bus_numbers(buses: Sequence[str], known: Sequence[str]) -> list[int]:
    """The place of each of `buses` among a grid's `known` ones."""
    for bus in buses:
        if bus not in known:
            raise InputError(f"bus: the grid has no bus {bus!r}; {suggest(bus, known)}")
    return [known.index(bus) for bus in buses]
