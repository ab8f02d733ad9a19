"""A power system for TOPS: one of its own cases or the user's file, read and set up."""

import contextlib
import importlib
import io
import json
import math
import pkgutil
import warnings
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from coldloop.errors import InputError, suggest

MOST_BYTES = 4 << 20
MOST_BUSES = 500
"""TOPS builds dense matrices of all buses in each step."""
_NEEDED = ("base_mva", "f", "buses", "generators")
_PLAIN_TABLES = ("buses", "lines", "transformers", "trafos", "loads", "shunts")
"""The tables that TOPS takes without the name of a model."""
_CONTROLS = ("gov", "avr", "pss")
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
    for key, model, table in _tables_in(tables):
        _check_table(f"{case}: {key} {model}".rstrip(), table)
    _check_names(case, tables)
    return dict(tables)


def _tables_in(tables: dict[str, Any]) -> Iterator[tuple[str, str, list[Any]]]:
    """Each table of a case, after its key and its model. The model is "" if none is named."""
    for key, entry in tables.items():
        models = entry if isinstance(entry, dict) else {"": entry}
        for model, table in models.items():
            if model or isinstance(table, list):
                yield key, model, table


def _cells(tables: dict[str, Any], column: str) -> Iterator[tuple[str, Any]]:
    """The place and the value of each cell in the columns of that name."""
    for key, model, (header, *rows) in _tables_in(tables):
        if column in header:
            for number, row in enumerate(rows, 1):
                yield f"{key} {model}".rstrip() + f", row {number}", row[header.index(column)]


def _check_names(case: str, tables: dict[str, Any]) -> None:
    """TOPS leaves out, in silence, whatever it cannot find or finds twice."""
    for key, entry in tables.items():
        if key not in _PLAIN_TABLES and isinstance(entry, list) and len(entry) > 1:
            _check_not_meant(f"{case}: {key}", key, entry[0])
    buses = _unique(case, tables, "buses", "name")
    generators = _unique(case, tables, "generators", "name")
    for column in ("bus", "from_bus", "to_bus"):
        for place, name in _cells(tables, column):
            _check_known(f"{case}: {place}", "bus", name, buses)
    for place, name in _cells(tables, "gen"):
        _check_known(f"{case}: {place}", "generator", name, generators)
    for key in _CONTROLS:
        _unique(case, tables, key, "gen")
    if slack_bus := tables.get("slack_bus"):
        _check_known(f"{case}: slack_bus", "bus", slack_bus, buses)


def _check_not_meant(place: str, key: str, header: list[Any]) -> None:
    """Refuse a table that TOPS ignores, if it looks like a part of the grid."""
    if near := get_close_matches(key.lower(), _PLAIN_TABLES, n=1, cutoff=0.8):
        raise InputError(f"{place}: TOPS would ignore this table; did you mean {near[0]!r}?")
    if key in ("generators", "vsc") or "gen" in header:
        raise InputError(
            f"{place}: TOPS would ignore this table; put it under its model's name, as in "
            '"gov": {"TGOV1": [...]}'
        )


def _unique(case: str, tables: dict[str, Any], key: str, column: str) -> list[Any]:
    """The values of a column in the tables under `key`. None may be there twice."""
    places: dict[Any, str] = {}
    for place, value in _cells({key: tables.get(key)}, column):
        if places.setdefault(value, place) != place:
            raise InputError(
                f"{case}: {place}: {column} is {value!r}, as in {places[value]}; TOPS would use "
                "only one of the two"
            )
    return list(places)


def _check_known(place: str, kind: str, name: Any, known: list[Any]) -> None:
    if name in known:
        return
    remedy = suggest(str(name), map(str, known))
    if str(name) in map(str, known):
        remedy = "write it as its own table does: both as text, or both as numbers"
    raise InputError(f"{place}: the case has no {kind} {name!r}; {remedy}")


def _is_number(value: Any) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))


def _check_table(place: str, table: Any) -> None:
    """TOPS would turn a column with one wrong cell into text, and fail without naming it."""
    if not isinstance(table, list) or not table or not all(isinstance(row, list) for row in table):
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
            tables = _without_idle_loads(_with_controls(tables) if add_controls else tables)
            system = dynamic.PowerSystemModel(tables)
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


def _without_idle_loads(tables: dict[str, Any]) -> dict[str, Any]:
    """TOPS divides by a load's power, so one of zero would turn every voltage into NaN."""
    loads = {}
    for _, model, (header, *rows) in _tables_in({"loads": tables.get("loads")}):
        if drawing := [row for row in rows if row[header.index("P")] or row[header.index("Q")]]:
            loads[model or "Load"] = [header, *drawing]
    return tables | {"loads": loads}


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
