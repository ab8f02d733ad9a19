"""The observation of simulated fridges: as rows, packed, or left out."""

import math
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

import coldloop
from coldloop.devices import Quantity, Reading
from coldloop.devices.columns import Readings, Sources
from coldloop.records import packed
from coldloop.records.recorder import Recorder
from tests.trial.support import SMALL


@pytest.fixture
def whole(small_trial):
    return small_trial


def format_of(result):
    with closing(sqlite3.connect(result.run_dir / "run.sqlite")) as file:
        return file.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.slow
def test_a_record_without_it_has_the_same_figures_and_replay_says_so(whole, tmp_path):
    (part,) = coldloop.run("syslab", SMALL | {"lab.record_observation": False}, out=tmp_path)
    assert part.frame("decisions").equals(whole.frame("decisions"))
    assert (part.steps, part.nadir_hz) == (whole.steps, whole.nadir_hz)
    assert part.steps
    readings = part.frame("readings")
    assert len(readings) < len(whole.frame("readings")) / 2
    assert readings.equals(whole.frame("readings").tail(len(readings)).reset_index(drop=True))
    assert any("cannot be replayed" in note for note in part.notes)
    with pytest.raises(coldloop.InputError, match=r"left out.*lab\.record_observation"):
        coldloop.replay(part.run_dir, out=tmp_path)


@pytest.mark.slow
def test_a_packed_one_gives_all_that_rows_give(whole, tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "FEWEST_FRIDGES", 12)
    (trial,) = coldloop.run("syslab", SMALL, out=tmp_path)
    assert (format_of(whole), format_of(trial)) == (1, 2)
    assert (trial.steps, trial.nadir_hz) == (whole.steps, whole.nadir_hz)
    ours, plain = coldloop.open_run(trial.run_dir), coldloop.open_run(whole.run_dir)
    assert ours.packed_readings > 5000
    pd.testing.assert_frame_equal(ours.frame("readings"), plain.frame("readings"))
    assert list(ours.rows("readings")) == list(plain.rows("readings"))
    for name, series in plain.series("temperature", 900).items():
        pd.testing.assert_series_equal(ours.series("temperature", 900)[name], series)
    assert coldloop.replay(trial.run_dir, out=tmp_path).identical
    for kind, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        tables = []
        for run in (trial, whole):
            files = coldloop.export(
                run.run_dir, format=kind, out=tmp_path / f"{kind}-{len(tables)}"
            )
            path = next(path for path in files if path.stem == "readings")
            tables.append(read(path).drop(columns="utc"))
        pd.testing.assert_frame_equal(*tables)


def test_gaps_and_notes_survive_packing(tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "_MOST_IN_A_BLOCK", 2)
    readings = [
        Reading(
            float(n), f"plug {n % 4}", Quantity.POWER, None if n % 3 else math.pi, "é" * (n % 3)
        )
        for n in range(9)
    ]
    recorder, sources = Recorder(tmp_path, packs=True), Sources()
    recorder.set_meta("config", {})
    for part in (readings[:1], readings[1:6]):
        recorder.add_packed(Readings.of(part, sources))
        recorder.write(recorder.take())
    recorder.add_readings(Readings.of(readings[6:], sources))
    recorder.close()
    assert list(coldloop.open_run(tmp_path).rows("readings")) == readings
