"""The base class of grids, which trials and fleet studies use alike."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from coldloop.arrays import Floats
from coldloop.errors import ColdloopError, InputError
from coldloop.settings import Settings

SYSTEM_DEVIATION = "system_deviation_hz"
"""The gauge with the frequency of the grid as a whole, less the nominal."""
SET_NOMINAL = "set grid.nominal_hz of a trial, or signal.nominal_hz of a study, to the grid's"


class Grid(ABC):
    """A power system that is given the load at some of its buses, and answers with frequency.

    Give a subclass as `grid=MyGrid`, or install it under the entry-point group `coldloop.grids`.
    An instance serves one run. One is also built just to check a config, so open nothing before
    `start`.
    """

    settings_model: ClassVar[type[Settings]] = Settings
    """Its table in a config: `[grid.NAME]` in a study, and `[lab.grid.NAME]` in a trial."""
    in_process: ClassVar[bool] = True
    """False if it waits for another program. It is then run only once, and with no real device."""
    step_s: float = 0.05
    """The time between two exchanges of load and frequency."""
    generators: Sequence[str] = ()
    """The names that `trip` takes."""
    notes: Sequence[str] = ()
    """Whole sentences for the report, such as what is assumed."""

    def __init__(self, settings: Any, buses: Sequence[str], nominal_hz: float) -> None:
        """Keep the arguments. Raise an `InputError` for a bus that the grid lacks.

        Args:
            settings: The grid's table in the config, as an instance of `settings_model`.
            buses: Where loads are connected. Loads and frequencies are listed in this order.
            nominal_hz: The frequency at which the grid starts.
        """
        self.settings, self.buses, self.nominal_hz = settings, tuple(buses), nominal_hz
        self.start_w = [0.0] * len(self.buses)

    def start(self, load_w: Sequence[float]) -> None:
        """Begin in balance with this load at each bus, which is kept as `start_w`."""
        self.start_w = list(load_w)

    @abstractmethod
    def step(self, duration_s: float, load_w: Sequence[float]) -> Sequence[float]:
        """Move on by one step, and give the frequency at each bus less the nominal, in Hz.

        Args:
            duration_s: The length of the step, which is `step_s`.
            load_w: The mean consumption at each bus during the step.
        """

    def gauges(self) -> Mapping[str, float]:
        """Further values after the latest step, always the same ones. A study keeps them.

        `system_deviation_hz` is the frequency by which an event is judged. Left out, that is the
        mean over the buses.
        """
        return {}

    def trip(self, generator: str) -> None:
        """Disconnect one of `generators`."""
        raise NotImplementedError(f"{type(self).__name__} lists generators, and must define trip")

    def close(self) -> None:  # noqa: B027
        """Free what `start` opened. It is called after any `start`, also one that failed."""

    def steps(self, load_w: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Take a step for each row of `load_w`. A grid that can do that faster may replace this.

        Returns:
            A row of frequency deviations for each step, and each gauge's value at each step.
        """
        rows, gauges = [], []
        for row in load_w.tolist():
            rows.append(_checked_step(self, row))
            gauges.append(dict(self.gauges()))
        return np.array(rows), {name: np.array([one[name] for one in gauges]) for name in gauges[0]}


def _checked_step(grid: Grid, load_w: Sequence[float]) -> list[float]:
    """`grid.step`, with a clear error for an answer that cannot be a deviation at each bus."""
    name, answer = type(grid).__name__, grid.step(grid.step_s, load_w)
    try:
        deviations_hz = [float(value) for value in answer]
    except (TypeError, ValueError):
        deviations_hz = []
    if len(deviations_hz) != len(grid.buses):
        raise InputError(
            f"{name}.step must return a list with a number for each of its {len(grid.buses)} "
            f"buses; it returned {repr(answer)[:60]}"
        )
    if not all(map(math.isfinite, deviations_hz)):
        raise ColdloopError(f"{name} gave a frequency that is not finite; try a shorter step")
    return deviations_hz
