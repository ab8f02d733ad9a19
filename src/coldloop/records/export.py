"""A run record as files for other programs."""

import json
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from coldloop.errors import InputError
from coldloop.records.record import Record
from coldloop.text import spreadsheet_text


def write_csv(frame: pd.DataFrame, path: Path) -> Path:
    """Write a frame so that a spreadsheet takes its text as text, and knows it for UTF-8."""
    safe = frame.rename(columns=lambda name: spreadsheet_text(str(name)))
    for name in safe.select_dtypes(include=["object", "string", "category"]):
        texts = [value for value in safe[name].unique() if isinstance(value, str)]
        if marked := {text: new for text in texts if (new := spreadsheet_text(text)) != text}:
            safe[name] = safe[name].astype(object).replace(marked)
    text = safe.to_csv(index=False, lineterminator="\n")
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")
    return path


def export_record(record: Record, folder: Path, parquet: bool = False) -> list[Path]:
    """Write each table, with UTC beside lab time, and the run's settings as JSON."""
    if parquet and not find_spec("pyarrow"):
        raise InputError("Parquet needs an extra: pip install 'coldloop[parquet]'")
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / "meta.json"]
    files[0].write_text(json.dumps(record.meta, indent=2), encoding="utf-8")
    clock = record.frame("cycles")[["time_s", "utc_s"]]
    for table in record.tables:
        frame = record.frame(table)
        frame.insert(1, "utc", _utc(frame["time_s"], clock))
        if parquet:
            files.append(folder / f"{table}.parquet")
            frame.to_parquet(files[-1], index=False)
        else:
            files.append(write_csv(frame, folder / f"{table}.csv"))
    return files


def _utc(time_s: "pd.Series[float]", clock: pd.DataFrame) -> "pd.Series[pd.Timestamp]":
    """By the cycle before each time, so that a jump of the wall clock shows where it happened."""
    offsets_s = (clock["utc_s"] - clock["time_s"]).to_numpy(dtype=float)
    cycles = (clock["time_s"].searchsorted(time_s, side="right") - 1).clip(0)
    utc_s = time_s + (offsets_s[cycles] if len(clock) else float("nan"))
    return pd.to_datetime((utc_s * 1000).round(), unit="ms", utc=True)
