from importlib.metadata import EntryPoint
from pathlib import Path

import pandas as pd
import pytest

from coldloop import plugins

SMALL = ("--devices", 500)
OWN = """
from coldloop.fleet.controller import Controller

def switch(block, i, order, bits):
    return order.wanted > 0

class AllOrNothing(Controller):
    def __init__(self, settings, study, sample):
        super().__init__(settings, study, sample)
        self.switch = switch

    def orders(self, request, door_duty):
        return {"wanted": request}
"""


def write_log(name, header, values, period_s=1):
    rows = (f"{second * period_s},{value}" for second, value in enumerate(values))
    Path(name).write_text("\n".join([f"time_s,{header}", *rows]))
    return name


def series_of(result):
    return pd.read_csv(Path(result.json["report"]).with_name("series.csv"), index_col="time_s")


@pytest.mark.slow
def test_a_saved_study_runs_again_to_the_same_figures(cli):
    first = cli("simulate", "vrettos", *SMALL, "--hours", 0.2, "--seed", 4, "--json").json
    report = Path(first["report"])
    assert first["device_steps"] == 500 * 720
    assert "synthetic" in report.read_text(encoding="utf-8")
    again = cli("simulate", report.with_name("study.toml"), "--json").json
    for key in ("reserve_mape_pct", "baseline_mape_pct", "tracking_std_w"):
        assert again[key] == first[key]


@pytest.mark.slow
def test_a_60_hz_log_with_a_gap_asks_for_nothing_in_the_gap(cli):
    log = write_log("us.csv", "frequency_hz", [59.9] * 60 + [""] * 30 + [60.1] * 30)
    result = cli("simulate", "vrettos", *SMALL, "--frequency", log, "--json")
    series = series_of(result)
    asked = (series["target_w"] - series["baseline_w"]) / result.json["reserve_w"]
    assert asked[[0, 70, 119]].tolist() == pytest.approx([-0.5, 0, 0.5], abs=1e-6)
    assert "no value for 30 s" in result.stderr


@pytest.mark.slow
def test_a_reference_is_held_between_its_rows(cli):
    log = write_log("plan.csv", "reference", [1, 0.8, 1.2], 900)
    series = series_of(cli("simulate", "tindemans", *SMALL, "--reference", log, "--json"))
    assert series["reference"].tolist() == [1] * 90 + [0.8] * 90 + [1.2] * 90


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("vrettos", "--controller", "vretos"), "did you mean 'vrettos'"),
        (("vrettos", "--devices", 0), "devices"),
        (("vrettos", "--hours", 8000), "lengthen step_s"),
        (("vrettos", "--frequency", "none.csv"), "none.csv"),
        (("vrettos", "--frequency", "short.csv", "--hours", 1), "shorten hours"),
        (("vrettos", "--reference", "short.csv"), "short.csv"),
        (("vrettos", "--delay-map"), "[grid]"),
        (("vrettos", "--set", "controller.vrettos.gain_per_sec=1"), "did you mean 'gain_per_s'"),
        (("vrettos", "--set", "fridges.1.room_c=[5, 20]"), "keep room_c above upper_c"),
        (("vrettos", "--set", "fridges.1.tau_s=7200"), "either tau_s or leak_per_s"),
        (("vrettos", "--set", "fridges.1.power_w=80 W"), "write a number"),
        (("vrettos", "--set", "fridges.1.power_w={mean = 80}"), "std"),
        (("vrettos", "--set", "fridges.1.power_w=[90, 70]"), "lower value first"),
        (("vrettos", "--set", "fridges.1.power_w=1e6"), "keep it within"),
        (("ziras", "--set", "step_s=0.125"), "multiple of 0.01"),
        (("ziras", "--set", "signal.kind=reference"), "its own frequency"),
        (("syslab",), "kind"),
    ],
)
def test_bad_input_names_its_remedy_and_leaves_nothing(cli, arguments, message):
    write_log("short.csv", "frequency_hz", [50, 50.01, 49.99])
    assert message in cli("simulate", *arguments, status=2).stderr
    assert not list(Path().glob("logs/*"))


@pytest.mark.slow
def test_a_users_controller_is_compared_with_the_bundled_ones(cli, tmp_path, monkeypatch):
    (tmp_path / "own_controller.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    point = EntryPoint("own", "own_controller:AllOrNothing", "coldloop.controllers")
    monkeypatch.setitem(plugins.installed("controllers"), "own", point)
    chosen = ("--controller", "own", "--controller", "tindemans")
    own, published = cli("compare", "tindemans", *SMALL, *chosen, "--json").json["controllers"]
    assert own["above_limit_c"] > 5
    assert published["above_limit_c"] < 0.1
    assert own["baseline_mape_pct"] == published["baseline_mape_pct"]
