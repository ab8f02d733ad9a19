"""A run record as files for other programs, written a chunk at a time."""

import codecs
import json
import shutil
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from coldloop.arrays import Floats
from coldloop.errors import InputError
from coldloop.records.record import Record
from coldloop.text import spreadsheet_text

_CSV_CHUNK_CELLS = 100_000
"""pandas writes this many cells at a time, and chooses the digits of times for each such block.

Chunks of the same size therefore give the same file as the whole table does.
"""


def write_csv(frame: pd.DataFrame, path: Path) -> Path:
    """Write `frame` to `path` so that a spreadsheet takes its text as text, and as UTF-8."""
    _write_csv_chunks([frame], path)
    return path


def series_csv(series: pd.DataFrame) -> str:
    """A study's series of numbers, with its index of times."""
    return series.to_csv(float_format="%.10g", lineterminator="\n")


def export_record(record: Record, folder: Path, parquet: bool = False) -> list[Path]:
    """Write each table, with UTC beside lab time, and the run's settings as JSON.

    Args:
        record: The run to export.
        folder: Where the files go. It is made if need be.
        parquet: Whether the tables are written as Parquet instead of CSV.
    """
    if parquet and not find_spec("pyarrow"):
        raise InputError("Parquet needs an extra: pip install 'coldloop[parquet]'")
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / "meta.json"]
    files[0].write_text(json.dumps(record.meta, indent=2), encoding="utf-8")
    for table in record.tables:
        if parquet:
            path = folder / f"{table}.parquet"
            _write_parquet_chunks(_chunks_with_utc(record, table), path)
        else:
            path = folder / f"{table}.csv"
            columns = next(_chunks_with_utc(record, table, most_rows=1)).shape[1]
            _write_csv_chunks(_chunks_with_utc(record, table, _CSV_CHUNK_CELLS // columns), path)
        files.append(path)
    return files


def _chunks_with_utc(
    record: Record, table: str, most_rows: int | None = None
) -> Iterator[pd.DataFrame]:
    for chunk in record.chunks(table, most_rows):
        utc_s = chunk["time_s"] + _utc_offsets_s(record, chunk["time_s"].to_numpy())
        chunk.insert(1, "utc", pd.to_datetime((utc_s * 1000).round(), unit="ms", utc=True))
        yield chunk


def _utc_offsets_s(record: Record, time_s: Floats) -> Floats:
    """UTC less lab time at the cycle before each time, or at the first cycle if none was before.

    A jump of the wall clock so shows where it happened.
    """
    last_row = record.select_value("SELECT max(rowid) FROM cycles")
    if last_row is None or len(time_s) == 0:
        return np.full(len(time_s), np.nan)

    def row_before(at_s: float) -> int:
        # The table has no index, but its rows are in order of time.
        sql = "SELECT time_s FROM cycles WHERE rowid >= ? ORDER BY rowid LIMIT 1"
        rows = range(1, last_row + 1)
        return max(bisect_right(rows, at_s, key=lambda row: record.select_value(sql, [row])), 1)

    first_s = record.select_value("SELECT utc_s - time_s FROM cycles ORDER BY rowid LIMIT 1")
    offsets_s = np.full(len(time_s), first_s)
    for cycles in record.select_chunks(
        "SELECT time_s, utc_s - time_s AS offset_s FROM cycles "
        "WHERE rowid BETWEEN ? AND ? ORDER BY rowid",
        (row_before(time_s.min()), row_before(time_s.max())),
    ):
        before = cycles["time_s"].to_numpy().searchsorted(time_s, side="right") - 1
        reached = before >= 0
        offsets_s[reached] = cycles["offset_s"].to_numpy()[before[reached]]
    return offsets_s


def _write_csv_chunks(chunks: Iterable[pd.DataFrame], path: Path) -> None:
    is_ascii = True
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, chunk in enumerate(chunks):
            text = _without_formulas(chunk).to_csv(
                index=False, header=number == 0, lineterminator="\n"
            )
            is_ascii = is_ascii and text.isascii()
            file.write(text)
    if not is_ascii:
        _prepend_byte_order_mark(path)


def _without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    safe = frame.rename(columns=lambda name: spreadsheet_text(str(name)))
    for name in safe.select_dtypes(include=["object", "string", "category"]):
        texts = [value for value in safe[name].unique().tolist() if isinstance(value, str)]
        marked = {text: spreadsheet_text(text) for text in texts if spreadsheet_text(text) != text}
        if marked:
            safe[name] = safe[name].astype(object).replace(marked)
    return safe


def _prepend_byte_order_mark(path: Path) -> None:
    """Without the mark, a spreadsheet reads the file in the computer's own encoding."""
    marked = path.with_name(f"{path.name}.part")
    with path.open("rb") as source, marked.open("wb") as target:
        target.write(codecs.BOM_UTF8)
        shutil.copyfileobj(source, target)
    marked.replace(path)


def _write_parquet_chunks(chunks: Iterator[pd.DataFrame], path: Path) -> None:
    """Each chunk becomes a row group, with the column types of the first."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    first = pa.Table.from_pandas(next(chunks), preserve_index=False)
    with pq.ParquetWriter(path, first.schema) as file:
        file.write_table(first)
        for chunk in chunks:
            file.write_table(pa.Table.from_pandas(chunk, first.schema, preserve_index=False))
