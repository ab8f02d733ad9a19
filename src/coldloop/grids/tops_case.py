"""A power system for TOPS: one of its own cases or the user's file, read and set up."""

import contextlib
import importlib
import io
import json
import math
import pkgutil
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from coldloop.errors import InputError, suggest

MOST_BYTES = 4 << 20
MOST_BUSES = 500
"""TOPS builds dense matrices of all buses in each step."""
_NEEDED = ("base_mva", "f", "buses", "generators")
_AT_REST = 1e-3
"""The largest derivative of any state, in per unit a second, of a case that starts at rest."""

# All assumed: a slow hydro plant with transient droop, and a slow exciter. A faster exciter needs a
# stabiliser, or Nordic 44 swings apart at 0.4 Hz.
_GOVERNOR = {"R": 0.1, "r": 1.0, "T_r": 6.0, "T_f": 0.05, "T_g": 0.2, "T_w": 1.5}
_GOVERNOR |= {"A_t": 1.1, "q_nl": 0.08}
_REGULATOR = {"K": 20.0, "T_a": 0.5, "T_b": 10.0, "T_e": 0.1, "E_min": -5.0, "E_max": 5.0}


def tops_module(name: str) -> ModuleType:
    """A module of TOPS, or an error with the command that installs it."""
    try:
        return importlib.import_module(f"tops.{name}")
    except ImportError:
        raise InputError("the grid tops needs an extra: pip install 'coldloop[grid]'") from None


def read_case(case: str) -> dict[str, Any]:
    """The tables of a case that ships with TOPS, or of a JSON file. No user's file is run."""
    shipped = [module.name for module in pkgutil.iter_modules(tops_module("ps_models").__path__)]
    if case in shipped:
        tables: dict[str, Any] = tops_module(f"ps_models.{case}").load()
        return tables
    path = Path(case)
    if path.suffix == ".py":
        raise InputError(f"{case}: a config never runs code; save the case with json.dump")
    if not path.is_file():
        raise InputError(f"{case}: no such file or case of TOPS; {suggest(case, shipped)}")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{case}: a case may have up to {MOST_BYTES >> 20} MiB")
    return _checked(case, _parsed(case, path.read_bytes()))


def _parsed(case: str, data: bytes) -> Any:
    try:
        try:
            return json.loads(data)  # it tells UTF-8 from UTF-16
        except UnicodeDecodeError:
            return json.loads(data.decode("cp1252"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{case}: is not JSON: {error}") from None


def _checked(case: str, tables: Any) -> dict[str, Any]:
    for key in _NEEDED:
        if not isinstance(tables, dict) or key not in tables:
            raise InputError(f"{case}: {key} is missing; a case of TOPS has {', '.join(_NEEDED)}")
    if not isinstance(tables["buses"], list) or len(tables["buses"]) > MOST_BUSES + 1:
        raise InputError(f"{case}: buses: give a header and up to {MOST_BUSES} rows")
    for key in ("base_mva", "f"):
        if not _is_number(tables[key]) or tables[key] <= 0:
            raise InputError(f"{case}: {key}: give a number above 0, with no quotes")
    for key, entry in tables.items():
        models = entry if isinstance(entry, dict) else {"": entry}
        for model, table in models.items():
            if isinstance(table, list):
                _check_table(f"{case}: {key} {model}".rstrip(), table)
    return dict(tables)


def _is_number(value: Any) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))


def _check_table(place: str, table: list[Any]) -> None:
    """TOPS would turn a column with one wrong cell into text, and fail without naming it."""
    if not table or not all(isinstance(row, list) for row in table):
        raise InputError(f"{place}: give a list of rows, with the columns' names as the first")
    header, *rows = table
    for number, row in enumerate(rows, 1):
        if len(row) != len(header):
            raise InputError(f"{place}, row {number}: give {len(header)} values, as in the header")
    for column, name in enumerate(header):
        has_numbers = any(_is_number(row[column]) for row in rows)
        for number, row in enumerate(rows, 1):
            if not _is_number(row[column]) and (has_numbers or not isinstance(row[column], str)):
                found = repr(row[column])[:40]
                raise InputError(f"{place}, row {number}: {name} should be a number, not {found}")


def set_up(case: str, tables: dict[str, Any], add_controls: bool) -> Any:
    """TOPS' model of a case, at rest in its power flow."""
    dynamic, printed = tops_module("dynamic"), io.StringIO()
    try:
        # TOPS prints what is wrong and carries on. It also uses a deprecated name of numpy's.
        with contextlib.redirect_stdout(printed), warnings.catch_warnings(action="ignore"):
            system = dynamic.PowerSystemModel(_with_controls(tables) if add_controls else tables)
            system.init_dyn_sim()
            rates = system.ode_fun(0.0, system.x0)
    except Exception as error:
        said = printed.getvalue().strip() or f"{type(error).__name__}: {error}"
        raise InputError(f"{case}: TOPS cannot set this case up: {said}") from None
    if said := printed.getvalue().strip():
        raise InputError(f"{case}: TOPS cannot set this case up: {said}")
    if list(system.gen) != ["GEN"]:
        raise InputError(f"{case}: generators: give them all as the model GEN")
    if not np.abs(rates).max() < _AT_REST:
        owner, state = system.state_desc[np.abs(rates).argmax()]
        raise InputError(
            f"{case}: it does not start at rest, because the state {state} of {owner} is changing; "
            "check that model's parameters and limits"
        )
    return system


def _with_controls(tables: dict[str, Any]) -> dict[str, Any]:
    """The case with TOPS' own governors and voltage regulators, if it has none."""
    header, *rows = tables["generators"]["GEN"]
    machines = [dict(zip(header, row, strict=True)) for row in rows]
    # A machine with salient poles, as hydro plants have, has no transient reactance on its q axis.
    hydro = [one for one in machines if one["X_q_t"] == one["X_q"] and one["P"] > 0]
    added = {"avr": {"SEXS": _table("AVR", machines, _REGULATOR)}}
    if hydro:
        added["gov"] = {"HYGOV": _table("GOV", hydro, _GOVERNOR)}
    return tables | {key: table for key, table in added.items() if key not in tables}


def _table(kind: str, machines: list[dict[str, Any]], values: dict[str, float]) -> list[list[Any]]:
    rows = [[f"{kind} {one['name']}", one["name"], *values.values()] for one in machines]
    return [["name", "gen", *values], *rows]
