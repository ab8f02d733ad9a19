"""TOPS, the power system simulator by Hallvar Haugdal, as a grid."""

import math
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from coldloop.errors import ColdloopError, InputError
from coldloop.grids.choice import bus_numbers
from coldloop.grids.grid import SET_NOMINAL, SYSTEM_DEVIATION, Grid
from coldloop.grids.tops_case import read_case, set_up, tops_module
from coldloop.settings import Settings, UserPath

_CONTROLS = {"gov": "governors", "avr": "voltage regulators"}
_MOST_SPEED_DEVIATION = 0.1
_LEAST_VOLTAGE = 0.7
"""In per unit. Below this a load is an impedance, or its current would grow without bound."""


class TopsSettings(Settings):
    """A power system in TOPS. It needs the extra `grid`."""

    case: UserPath = "k2a"
    """A case of TOPS, such as `k2a` (Kundur) or `n44` (Nordic 44), or the path of a JSON file."""
    add_controls: bool = False
    """Add assumed voltage regulators, and governors on hydro plants, if the case has none."""
    step_s: Annotated[float, Field(ge=0.001, le=0.05)] = 0.02
    """The step of TOPS' solver. Load and frequency are exchanged at each."""


class TopsGrid(Grid):
    """The load at the start counts as part of the case's. Only changes from it are added."""

    settings_model = TopsSettings

    def __init__(self, settings: TopsSettings, buses: Sequence[str], nominal_hz: float) -> None:
        super().__init__(settings, buses, nominal_hz)
        self.step_s, tables = settings.step_s, read_case(settings.case)
        system = self._system = set_up(settings.case, tables, settings.add_controls)
        if system.f_n != nominal_hz:
            raise InputError(f"{settings.case}: is a {system.f_n:g} Hz grid; {SET_NOMINAL}")
        self._numbers = bus_numbers(self.buses, [str(name) for name in system.buses["name"]])
        self._machines = system.gen["GEN"]
        self.generators = [str(name) for name in self._machines.par["name"]]
        self.notes = [f"The grid is {Path(settings.case).name} in TOPS {version('tops')}."]
        added = [
            kind for key, kind in _CONTROLS.items() if hasattr(system, key) and key not in tables
        ]
        if added:
            self.notes.append(f"Its {' and '.join(added)} are assumed: the case has none.")
        if not hasattr(system, "gov"):
            self.notes.append("It has no governors, so no generator holds the frequency.")
        if not hasattr(system, "avr"):
            self.notes.append(
                "It has no voltage regulators, so more load may lower the voltage until the "
                "frequency rises. add_controls adds them."
            )

        from scipy.sparse import identity

        # TOPS adds this matrix to the network's. Its diagonal is an admittance at each bus.
        system.y_bus_red_mod = identity(system.n_bus, complex, "csr")
        self._admittances = system.y_bus_red_mod.data
        self._admittances[:] = 0
        self._tripped = np.zeros(system.n_bus, complex)
        self._solver = tops_module("solvers").ModifiedEulerDAE(
            system.state_derivatives, system.solve_algebraic, 0.0, system.x0, dt=self.step_s
        )
        self._system_deviation_hz = 0.0

    def step(self, duration_s: float, load_w: Sequence[float]) -> Sequence[float]:
        before = self._solver.v[self._numbers]
        # A load in TOPS is an admittance. Setting it anew in each step holds the power instead.
        change = np.subtract(load_w, self.start_w) / (self._system.s_n * 1e6)
        self._admittances[:] = self._tripped
        self._admittances[self._numbers] += change / np.maximum(abs(before), _LEAST_VOLTAGE) ** 2
        self._solver.step()

        machines = self._machines.par
        speeds = self._machines.speed(self._solver.x, self._solver.v)
        if not np.abs(speeds[machines["N_par"] > 0]).max() < _MOST_SPEED_DEVIATION:
            raise ColdloopError(
                f"the grid collapsed after {self._solver.t:.1f} s: a generator is over "
                f"{_MOST_SPEED_DEVIATION:.0%} off its nominal speed. Try a smaller event or scale, "
                "or a shorter step_s for tops"
            )
        energies = machines["H"] * machines["S_n"] * machines["N_par"]
        self._system_deviation_hz = self.nominal_hz * float(speeds @ energies / energies.sum())
        # The frequency at a bus is the rate at which its voltage turns.
        turned_rad = np.angle(self._solver.v[self._numbers] / before)
        deviations_hz: list[float] = (turned_rad / (2 * math.pi * duration_s)).tolist()
        return deviations_hz

    def gauges(self) -> Mapping[str, float]:
        return {SYSTEM_DEVIATION: self._system_deviation_hz}

    def trip(self, generator: str) -> None:
        """TOPS has no breaker for a generator, so its current and its admittance are taken away."""
        number = self.generators.index(generator)
        admittances, (buses, _) = self._machines.dyn_const_adm()
        self._tripped[buses[number]] -= admittances[number]
        self._machines.par["N_par"][number] = 0
        # TOPS still simulates it. Holding its speed keeps it and its governor from running away.
        self._machines.par["H"][number] = 10**12
        if not self._machines.par["N_par"].any():
            raise ColdloopError(
                f"{generator} is the grid's only generator, so it cannot be tripped"
            )
