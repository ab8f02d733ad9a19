"""Scripts of several events, on an island that is given by its nameplate."""

import json
import math
from pathlib import Path

import pytest
from typer.testing import CliRunner

import coldloop
from coldloop.cli.main import app
from coldloop.errors import InputError
from coldloop.grids import Grid
from coldloop.grids.island import Island, IslandGridSettings
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig

NAMEPLATE = {"rating_va": 10_000, "inertia_h_s": 2, "droop_pct": 5}
STEPS = [
    {"at_s": 10, "load_w": 1000, "for_s": 60},
    {"at_s": 130, "load_w": -600},
    {"at_s": 200, "load_w": 1500},
]


def island(events, nominal_hz=50, script=(), **settings):
    """One fridge, which the battery hides until control begins."""
    return {
        "grid": {"nominal_hz": nominal_hz, "battery_w": 200},
        "script": {"control_at_s": 270, "control_for_s": 5, "settle_s": 5, "event": events}
        | dict(script),
        "policy": {"name": "none"},
        "lab": {"island": NAMEPLATE | settings, "fleet": {"count": 1, "inrush": 1}},
    }


def dump_load_w(trial):
    gauges = trial.frame("gauges").query("name == 'dump_load_set_point_w'")
    zero_s = coldloop.open_run(trial.run_dir).meta["script_start_s"]
    return dict(zip((gauges["time_s"] - zero_s).round(), gauges["value"], strict=True))


@pytest.mark.parametrize(
    ("nominal_hz", "settings"),
    [
        (50, {}),
        (60, {"rating_va": 30_000, "inertia_h_s": 0.5, "droop_pct": 3, "governor_lag_s": 0.3}),
        (50, {"inertia_h_s": 6, "generator_w": 500}),
    ],
)
def test_each_event_agrees_with_the_closed_forms(tmp_path, nominal_hz, settings):
    (trial,) = coldloop.run(island(STEPS, nominal_hz, **settings), out=tmp_path)
    plate = NAMEPLATE | settings
    for event, step, added_w in zip(trial.events, STEPS, (1000, -600, 900), strict=True):
        assert event.at_s == step["at_s"]
        rate = -step["load_w"] * nominal_hz / (2 * plate["inertia_h_s"] * plate["rating_va"])
        assert event.rocof_hz_per_s == pytest.approx(rate, rel=0.01)
        fall_hz = plate["droop_pct"] / 100 * nominal_hz * added_w / plate["rating_va"]
        assert event.settled_hz == pytest.approx(nominal_hz - fall_hz, abs=0.003)
    assert [event.restore_time_s is None for event in trial.events] == [False, True, True]
    assert not trial.has_failed
    assert trial.restore_time_s is None, "the dump load's end with the trial restores nothing"
    assert trial.release.peak_hz < nominal_hz


def test_a_light_island_rings_as_its_equation_says():
    plate = NAMEPLATE | {"inertia_h_s": 1}
    grid = Island(IslandGridSettings(**plate), 50)
    grid.open_breaker(0)
    inertia, droop, lag_s = 400, 4000, 2
    decay = 1 / (2 * lag_s)
    turning = math.sqrt(droop / (inertia * lag_s) - decay**2)
    for step in range(1, 151):
        grid.step(0.2, 1000)
        angle, settled_hz = turning * 0.2 * step, -1000 / droop
        sine_hz = (-1000 / inertia - decay * settled_hz) / turning
        swing_hz = sine_hz * math.sin(angle) - settled_hz * math.cos(angle)
        exact_hz = settled_hz + math.exp(-decay * 0.2 * step) * swing_hz
        assert grid.deviation_hz == pytest.approx(exact_hz, abs=0.02)


def test_the_dump_load_carries_what_a_step_down_takes_away(tmp_path):
    (trial,) = coldloop.run(island(STEPS), out=tmp_path)
    power_w = dump_load_w(trial)
    assert [power_w[at_s] for at_s in (-20, 9, 10, 69, 70, 130, 200)] == [
        *(600, 600, 1600, 1600, 600, 0, 1500)
    ]
    assert power_w[max(power_w)] == 0


def test_the_disturb_keys_are_short_for_one_event(tmp_path):
    short = {"disturb_at_s": 10, "disturb_for_s": 60, "disturb_w": 1000, "until_restored": False}
    (old,) = coldloop.run(island([], script=short), out=tmp_path)
    (new,) = coldloop.run(island(STEPS[:1]), out=tmp_path)
    assert len(old.events) == 1
    assert old.events == new.events


def test_short_forms_join_the_list_in_order_of_time():
    changes = {"script.event": [{"at_s": 50, "trip": "G2"}], "script.disturb_w": 5}
    config = load_config(TrialConfig, "syslab", changes | {"lab.grid.event": {"load_w": 7}})
    assert [(one.at_s, one.load_w) for one in config.events] == [(10, 7), (50, None), (480, 5)]


def test_control_that_ends_when_restored_waits_for_the_last_event(tmp_path):
    script = {"control_at_s": 0, "control_for_s": 300, "until_restored": True}
    script["restored_within_hz"] = 0.1
    (trial,) = coldloop.run(island(STEPS[:1], script=script), out=tmp_path)
    assert 70 <= trial.release.at_s < 80
    assert not any("breaker" in warning for warning in trial.warnings)
    assert "nothing to restore" not in trial.report().read_text(encoding="utf-8")


class TwoSets(Grid):
    """Each generator that has tripped leaves the frequency 0.1 Hz lower."""

    generators = ("G1", "G2")
    lost = 0

    def trip(self, generator):
        self.lost += 1

    def step(self, duration_s, load_w):
        return [-0.1 * self.lost]


def test_each_trip_comes_at_its_time(tmp_path):
    trips = [{"at_s": 100, "trip": "G1"}, {"at_s": 20, "trip": "G2"}]
    (trial,) = coldloop.run(island(trips), grid=TwoSets, out=tmp_path)
    assert [event.trip for event in trial.events] == ["G2", "G1"]
    assert [event.settled_hz for event in trial.events] == pytest.approx([49.9, 49.8], abs=0.003)
    assert [event.rocof_hz_per_s for event in trial.events] == pytest.approx([-0.1] * 2, abs=0.006)
    with pytest.raises(InputError, match="another event trips 'G1'"):
        coldloop.run(island([trips[0]] * 2), grid=TwoSets, out=tmp_path)


@pytest.mark.parametrize("load_w", [4000, -4000, 1e6])
def test_a_collapse_is_reported_and_fails(tmp_path, load_w):
    config = island([{"at_s": 10, "load_w": load_w}], droop_pct=None)
    (trial,) = coldloop.run(config, out=tmp_path)
    assert 10 < trial.collapsed_at_s <= 12
    assert trial.has_failed
    assert (trial.restore_time_s, trial.events[0].restore_time_s) == (None, None)


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run"], ["compare", "--trials", "1"], ["sweep"]])
def test_a_command_exits_with_1_after_a_collapse(tmp_path, command):
    path = tmp_path / "weak.toml"
    path.write_text(
        "[lab.island]\nrating_va = 20000\ninertia_h_s = 2\n[lab.fleet]\ncount = 1\n"
        "[script]\ncontrol_at_s = 0\ncontrol_for_s = 40\nsettle_s = 0\n"
        "[[script.event]]\nat_s = 5\nload_w = 900\n"
    )
    done = CliRunner().invoke(app, [*command, str(path), "--out", str(tmp_path), "--json"])
    assert done.exit_code == 1
    assert "island collapsed" in done.stderr
    html = Path(json.loads(done.stdout)["report"]).read_text(encoding="utf-8")
    assert "island collapsed" in html.partition("<figure>")[0]


def test_a_load_beyond_the_rating_is_warned_of(tmp_path):
    (trial,) = coldloop.run(island(STEPS[:1], other_load_w=9500), out=tmp_path)
    assert any("exceeded lab.island.rating_va" in warning for warning in trial.warnings)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (island([{"at_s": 1}]), "script.event.1: give each event either load_w or trip"),
        (island([{"at_s": 1, "trip": "G1", "for_s": 3}]), "remove for_s"),
        (island([{"at_s": 1, "trip": "G1"}]), "script.event.1.trip: .* give the loss as load_w"),
        (island([{"at_s": 275, "load_w": 1}]), "control ends at 275 s"),
        (island([{"at_s": 1, "load_w": 1}] * 101), "at most 100"),
        (island(STEPS, rating_va=None), "add rating_va"),
        (island(STEPS, inertia_h_s=None), "add inertia_h_s"),
        (island(STEPS, droop_w_per_hz=100), "droop_pct and droop_w_per_hz"),
    ],
)
def test_a_mistake_is_named(tmp_path, config, message):
    with pytest.raises(InputError, match=message):
        coldloop.run(config, out=tmp_path)


@pytest.mark.slow
def test_compare_and_sweep_give_each_events_figures(tmp_path):
    config = island(STEPS)
    compared = coldloop.compare(config, ["none", "shed-all"], trials=2, out=tmp_path)
    first, second = (policy["events"] for policy in compared.summary()["policies"])
    assert [event["rocof_hz_per_s"] for event in first] == pytest.approx(
        [-1.25, 0.75, -1.875], 0.01
    )
    assert [event["restored"] for event in first] == [2, 0, 0]
    low_hz, high_hz = first[0]["intervals"]["nadir_hz"]
    assert low_hz < first[0]["nadir_hz"] < high_hz
    assert second[0]["against_first"]["nadir_hz"]["value"] == 0

    table = coldloop.sweep(config, {"vary.script.event.1.load_w": [400, 800]}, out=tmp_path)
    assert table["event_1_rocof_hz_per_s"].tolist() == pytest.approx([-0.5, -1.0], rel=0.01)
    assert "Event 3: Nadir (Hz)" in table.report().read_text(encoding="utf-8")
