"""Sweeps over a named grid."""

import json

import pytest

import coldloop
from coldloop.grids import Grid, Settings


class StiffnessFile(Settings):
    file: str


class FromAFile(Grid):
    settings_model = StiffnessFile
    step_s = 0.5

    def step(self, duration_s, load_w):
        with open(self.settings.file) as file:  # noqa: PTH123
            return [(self.start_w[0] - load_w[0]) / json.load(file)]


@pytest.mark.slow
def test_a_users_grid_reaches_the_workers_and_its_file_decides_what_is_kept(
    tmp_path, in_the_shared_process
):
    file = tmp_path / "stiffness.json"
    grid = {"name": FromAFile, "FromAFile": {"file": str(file)}, "event": {"load_w": 1e6}}
    config = {"base": "vrettos", "set": {"devices": 100, "hours": 0.01, "grid": grid}}
    rows = []
    for w_per_hz in (1e7, 1e7, 2e7):
        file.write_text(json.dumps(w_per_hz))
        rows.append(coldloop.sweep(config, out=tmp_path, workers=1).iloc[0])
    assert [row["status"] for row in rows] == ["done", "kept", "done"]
    assert [row["nadir_hz"] for row in rows] == pytest.approx([49.9, 49.9, 49.95], abs=1e-3)


def test_a_grid_in_another_program_is_refused(tmp_path):
    with pytest.raises(coldloop.InputError, match="in another program"):
        coldloop.sweep("syslab", {"lab.grid.name": "helics"}, out=tmp_path)
