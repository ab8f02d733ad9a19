"""What the fleet engine compiles: its own functions, and copies of the user's."""

from types import CellType, FunctionType, ModuleType
from typing import Any

from coldloop.compiler import compiled
from coldloop.fingerprint import fingerprint, globals_of, is_users, members_used

__all__ = ["compiled", "snapshot"]

_snapshots: dict[str, FunctionType] = {}


def snapshot(function: FunctionType) -> FunctionType:
    """The function to compile in place of one that the user may still change.

    numba compiles a function once, with the values that its globals have then. The user's function
    is therefore copied, with all that it reads, and a new copy is made when any of that changes.
    """
    if not is_users(function):
        return function
    key = fingerprint(function)
    if key not in _snapshots:
        _snapshots.setdefault(key, _copy(function, function, {}))
    return _snapshots[key]


def _copy(value: Any, reader: FunctionType, copies: dict[Any, Any]) -> Any:
    """A copy of the user's function, or of as much of the user's module as `reader` uses."""
    if not isinstance(value, FunctionType | ModuleType) or not is_users(value):
        return value
    key = (value, reader) if isinstance(value, ModuleType) else value
    if key in copies:
        return copies[key]
    if isinstance(value, ModuleType):
        module = copies[key] = ModuleType(value.__name__)
        for name, member in members_used(value, reader).items():
            setattr(module, name, _copy(member, reader, copies))
        return module
    # numba imports a function's module, and a worker may lack the user's.
    variables: dict[str, Any] = {"__name__": "__main__"}
    cells = tuple(CellType() for _ in value.__closure__ or ())
    copies[key] = FunctionType(value.__code__, variables, None, value.__defaults__, cells)
    for name, variable in globals_of(value).items():
        variables[name] = _copy(variable, value, copies)
    for cell, original in zip(cells, value.__closure__ or (), strict=True):
        cell.cell_contents = _copy(original.cell_contents, value, copies)
    return copies[key]
