"""State that Python objects and compiled loops share.

A row is an object whose annotated fields lie in one table with those of all other fridges. Python
reads them as attributes. A plain function of rows and numbers runs as it is for a small fleet, and
is compiled for a large one. It may use only the fields, and call only other such functions.
"""

import ctypes
from collections.abc import Callable, MutableSequence
from typing import Any, NamedTuple, TypeVar, cast, get_args

import numpy as np

FEWEST_COMPILED = 200
"""For fewer fridges, loading the compiler takes longer than it saves."""
_FIELD_TYPES: dict[type, Any] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}

Buffer = MutableSequence[float]
"""A field of a fixed number of floats, written as `Annotated[Buffer, 20]`."""


class TableRow(ctypes.Structure):
    """Mark each subclass with `with_fields`. Fields begin as zero."""


R = TypeVar("R", bound=TableRow)
F = TypeVar("F", bound=Callable[..., Any])


def with_fields(kind: type[R]) -> type[R]:
    kind._fields_ = [
        (name, _FIELD_TYPES.get(hint) or ctypes.c_double * get_args(hint)[1])
        for name, hint in kind.__annotations__.items()
    ]
    return kind


class Tables:
    """For each kind of row, a table with one row for each of `count` fridges."""

    def __init__(self, count: int) -> None:
        self._count, self._is_compiled = count, count >= FEWEST_COMPILED
        self._arrays: dict[type[TableRow], np.ndarray] = {}
        self._rows: dict[type[TableRow], list[Any]] = {}

    def rows(self, kind: type[R]) -> list[R]:
        if kind not in self._rows:
            array = self._arrays[kind] = np.zeros(self._count, np.dtype(kind))
            self._rows[kind] = list((kind * self._count).from_buffer(array.view(np.uint8).data))
        return self._rows[kind]

    def array(self, kind: type[TableRow]) -> np.ndarray:
        self.rows(kind)
        return self._arrays[kind]

    def function(self, function: F) -> F:
        """The function, compiled if that pays. Give it each `table` and `column` as below."""
        if not self._is_compiled:
            return function
        from coldloop.compiler import compiled  # numba loads slowly

        return cast(F, compiled(function, exact=True))

    def table(self, kind: type[TableRow]) -> Any:
        return self.array(kind) if self._is_compiled else self.rows(kind)

    def column(self, values: np.ndarray) -> Any:
        """Python reads a memoryview several times faster than an array."""
        return values if self._is_compiled else values.data


class Slot(NamedTuple):
    """One fridge's place in the tables."""

    tables: Tables
    fridge: int

    def new(self, kind: type[R], *arguments: object, **named: object) -> R:
        """As `kind(*arguments)`, but with the fields in the table."""
        row = self.tables.rows(kind)[self.fridge]
        kind.__init__(row, *arguments, **named)
        return row
