from contextlib import nullcontext

import numpy as np
import pytest

from coldloop.sweeps import run, workers


@pytest.fixture(scope="session")
def worker():
    with workers.local(1) as pool:
        yield pool


@pytest.fixture
def in_the_shared_process(worker, monkeypatch):
    """Sweeps run in one real worker process, which imports the engine once for all tests."""
    monkeypatch.setattr(run, "local", lambda count: nullcontext(worker))


@pytest.fixture
def write(tmp_path):
    """Writes a sweep's file, by default over a small study, and gives its path."""

    def write_sweep(body, base="tindemans", fixed="devices = 50\nhours = 0.2", top=""):
        path = tmp_path / "mine.toml"
        path.write_text(f'kind = "sweep"\nbase = "{base}"\n{top}\n[set]\n{fixed}\n[vary]\n{body}\n')
        return path

    return write_sweep


@pytest.fixture
def write_log(tmp_path):
    """Writes twenty minutes of frequency that swings by a given amount."""

    def write_frequency(swing_hz, name="grid.csv"):
        rows = (f"{t},{50 + swing_hz * np.sin(t / 60):.4f}\n" for t in range(1200))
        (tmp_path / name).write_text("time_s,frequency_hz\n" + "".join(rows))

    return write_frequency


@pytest.fixture
def small_trial():
    return {
        "lab.fleet.count": 3,
        "script.observe_max_s": 600,
        "script.disturb_at_s": 5,
        "script.control_at_s": 70,
        "script.control_for_s": 60,
        "script.settle_s": 0,
    }
