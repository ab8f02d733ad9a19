"""Compiling plain functions with numba, and keeping the result between runs."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from numba.extending import register_jitable

from coldloop.fingerprint import fingerprint, is_users

# Division by zero must not raise, or no loop is vectorised. Sums are never reordered.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
_EXACT: dict[str, Any] = {"error_model": "numpy"}


@cache
def compiled(
    function: Callable[..., Any], variant: str = "", exact: bool = False
) -> Callable[..., Any]:
    """`function` and all the plain functions that it calls, as machine code that frees the GIL.

    `variant` names any values, other than functions, that it closes over. If `exact`, each
    operation rounds as it does in Python.
    """
    assert isinstance(function, FunctionType)
    options = _EXACT if exact else _OPTIONS
    callees = _callees(function, set())
    for callee in callees:
        _inline(callee, exact)
    sources = sorted({Path(each.__code__.co_filename) for each in (function, *callees)})
    if not all(source.is_file() for source in sources):  # typed into a notebook
        return numba.njit(function, nogil=True, **options)  # type: ignore[no-any-return]

    # numba names its cache files after the function, and notices edits in that one file only.
    names = sorted(f"{each.__module__}.{each.__qualname__}" for each in callees)
    names += sorted(fingerprint(each) for each in callees if is_users(each))
    digest = hashlib.sha256(f"{variant}{names}".encode())
    for source in sources:
        digest.update(source.read_bytes())
    named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    named.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:16]}"
    try:
        return numba.njit(named, nogil=True, cache=True, **options)  # type: ignore[no-any-return]
    except RuntimeError:  # neither the install folder nor the user's cache can be written
        return numba.njit(named, nogil=True, **options)  # type: ignore[no-any-return]


@cache
def _inline(function: FunctionType, exact: bool) -> None:
    register_jitable(forceinline=True, **(_EXACT if exact else _OPTIONS))(function)


def _callees(function: FunctionType, found: set[FunctionType]) -> set[FunctionType]:
    """Add to `found` the plain functions that `function` may call, directly or not."""
    names = function.__code__.co_names
    reached: list[Any] = [cell.cell_contents for cell in function.__closure__ or ()]
    reached += [function.__globals__.get(name) for name in names]
    for module in [value for value in reached if isinstance(value, ModuleType)]:
        reached += [vars(module).get(name) for name in names]
    for value in reached:
        plain = isinstance(value, FunctionType) and value.__module__.partition(".")[0] != "numpy"
        if plain and value not in found:
            found.add(value)
            _callees(value, found)
    return found
