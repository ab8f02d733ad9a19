"""A pandas frame or series as a sheet, so that the rules for files read it too.

A frame states its names and types. So nothing is guessed about its header, its separators or its
decimal marks.
"""

from datetime import timedelta
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coldloop.errors import InputError
from coldloop.logs import names
from coldloop.logs.limits import check_expansion, check_table
from coldloop.logs.rows import kind_of_column
from coldloop.logs.sheet import CellKind, Heading, Sheet, cell_text, plain_characters

_ROWS_AT_ONCE = 2**16
_SAMPLED_CELLS = 500
_EARLIEST_EPOCH_S = 6e8
"""An index with larger values holds Unix times, not row numbers."""


class _FrameColumn(NamedTuple):
    name: str
    values: "pd.Series[Any]"
    kind: CellKind


def frame_sheet(frame: "pd.DataFrame | pd.Series[Any]") -> Sheet:
    """The levels of the index, and then the columns, as tab-separated text."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("" if frame.name is None else _name(frame.name))
    rows, width = frame.shape
    if not rows or not width:
        raise InputError(f"is empty: it has {rows} rows and {width} columns")
    check_table(rows, width)
    columns = [_column(_name(label), values) for label, values in frame.items()]
    levels = _index_columns(frame.index, any(map(_tells_time, columns)))
    if not levels and [column.name for column in columns] == list(map(str, range(width))):
        # pandas numbers the columns of a table that has no header.
        columns = [column._replace(name="") for column in columns]
    columns = levels + columns
    text = bytearray()
    for first in range(0, rows, _ROWS_AT_ONCE):
        cells = [_cells(column.values.iloc[first : first + _ROWS_AT_ONCE]) for column in columns]
        lines = map("\t".join, zip(*cells, strict=True))
        text += ("\n".join(lines) + "\n").encode(errors="replace")
        check_expansion(len(text), len(text))
    headings = tuple(Heading(column.name, column.kind) for column in columns)
    return Sheet(bytes(text), first_line=0, headings=headings)


def _name(label: object) -> str:
    """A column's label as text. The levels of a MultiIndex are joined by spaces."""
    if isinstance(label, tuple):
        return " ".join(filter(None, map(_name, label)))
    if label is None or label is pd.NA:
        return ""
    return _cell(str(label))


def _column(name: str, values: "pd.Series[Any]") -> _FrameColumn:
    values = values.reset_index(drop=True)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    values = values.infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "m":
        name, values = "time_s", values.astype("timedelta64[ns]") / timedelta(seconds=1)
    valid = values.dropna()
    sample = valid.iloc[:: len(valid) // _SAMPLED_CELLS + 1]
    return _FrameColumn(name, values, kind_of_column(_cells(sample)))


def _tells_time(column: _FrameColumn) -> bool:
    return column.kind in (CellKind.STAMP, CellKind.CLOCK) or names.is_time(column.name)


def _index_columns(index: "pd.Index[Any]", has_time_column: bool) -> list[_FrameColumn]:
    """The levels that hold times or labels. A level with no name is known by its type."""
    columns = []
    for number, label in enumerate(index.names):
        level = _column(_name(label), pd.Series(index.get_level_values(number)))
        if level.name:
            columns.append(level)
        elif _tells_time(level):
            columns.append(level._replace(name="time"))
        elif level.kind is not CellKind.NUMBER or number < index.nlevels - 1:
            if index.nlevels > 1:  # such as the keys of `pandas.concat`
                columns.append(_FrameColumn(f"series {number}", level.values, CellKind.TEXT))
        elif not has_time_column and not _numbers_rows(level.values):
            columns.append(level._replace(name="time"))
    return columns


def _numbers_rows(level: "pd.Series[Any]") -> bool:
    if level.dtype.kind == "f":
        return False
    return level.dtype.kind not in "iu" or bool(level.min() < _EARLIEST_EPOCH_S)


def _cells(values: "pd.Series[Any]") -> list[str]:
    """Each value as text that reads back exactly. A missing value is an empty cell."""
    if values.dtype.kind == "M":
        return _stamps(pd.DatetimeIndex(values))
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # lists and dicts cannot be hashed
        codes, distinct = pd.factorize(values.astype(str))
    texts = [_cell(value) for value in distinct.to_numpy()]
    return list(np.array([*texts, ""], object)[codes])  # a missing value has the code -1


def _stamps(times: pd.DatetimeIndex) -> list[str]:
    zone = ""
    if times.tz is not None:
        times, zone = times.tz_convert(None), "Z"
    texts = np.strings.add(np.datetime_as_string(times.to_numpy(), unit="us"), zone)
    texts[times.isna()] = ""
    return list(texts.tolist())


def _cell(value: object) -> str:
    if isinstance(value, float):
        return cell_text(float(value))
    if isinstance(value, np.floating | Decimal):
        # By way of its text, a 32-bit 50.01 stays 50.01 and does not become 50.009998.
        return cell_text(float(str(value)))
    return cell_text(plain_characters(str(value)).replace("\0", " "))
