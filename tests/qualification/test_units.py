"""Fleets and benches under test, and the search for their capacity."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from coldloop.bench.operator import Operator
from coldloop.errors import ColdloopError
from coldloop.fleet.config import load_study
from coldloop.fleet.open_loop import controller_for
from coldloop.qualification import run
from coldloop.qualification.products import PRODUCTS
from coldloop.qualification.recorded import RecordedTests
from coldloop.qualification.search import search
from coldloop.qualification.unit import ProvidingUnit
from tests.qualification.units import CAPACITY_W, traces, values

SMALL_BENCH = {"lab.fleet.count": 6, "periods.cycle_s": 2, "script.settle_s": 0}


class Saturating(ProvidingUnit):
    """Ideal up to 700 W."""

    def play(self, test, asked_w):
        def respond(called):
            return np.clip(called * asked_w, -700, 700) / CAPACITY_W

        return list(traces(self.product.name, respond))[self.product.tests.index(test)]

    def notes(self, asked_w):
        return []


def test_the_search_closes_in_on_what_a_unit_can_give():
    unit = Saturating(PRODUCTS["continental-fcr"], 1, [2000, 1000, 500, 250])
    asked_w, verdict = search(unit, None, 0, lambda text: None)
    assert verdict.passed
    assert verdict.capacity_w == pytest.approx(700, rel=0.003)
    assert 700 < asked_w < 700 * 1.2  # half of it may be 10 % of C above the line
    assert verdict.limited_by == "proportional"


def test_the_nearest_miss_is_played_to_the_end():
    unit = Saturating(PRODUCTS["continental-fcr"], 1, [4000, 1000, 2000])
    asked_w, verdict = search(unit, None, 0, lambda text: None)
    assert (asked_w, verdict.capacity_w, verdict.limited_by) == (1000, 0, "proportional")
    assert None not in values(verdict).values()


@pytest.mark.slow
def test_the_shipped_fleet_passes_static_fcr_d(cli):
    arguments = ("static-reserve", "--product", "nordic-fcr-d-static", "--capacity", 450_000)
    result = cli("qualify", *arguments, "--json").json
    assert result["passed"]
    assert 450_000 <= result["capacity_w"] <= 450_000 / 0.9
    report = Path(result["report"])
    page = report.read_text()
    assert page.count("<img") == len(result["requirements"]) + 3
    assert "a pre-check, not the operator" in page
    assert "pass, indicative" in page
    assert len(list(report.parent.glob("tests/staticreserve_FcrdUp_*_100ms.csv"))) == 3


def test_a_static_reserve_waits_releases_evenly_and_pauses():
    study = load_study("static-reserve", {"devices": 10, "controller.static.law": "tindemans"})
    controller = controller_for(study, "static")
    request = np.repeat([0.1, -0.1, -0.05, 0, -0.01, 0.1], [10, 10, 10, 120, 10, 130])
    orders = [controller.orders(part, 0 * part) for part in np.split(request, [25, 100])]
    held = (1 - np.concatenate([one["reference"] for one in orders])) * controller.duty
    expected = np.interp(np.arange(290), [9, 10, 89, 149, 219, 339], [0, 0.1, 0.1, 0.05, 0.05, 0])
    assert held == pytest.approx(expected)
    law = controller_for(study, "tindemans")
    assert (controller.prepare, controller.switch) == (law.prepare, law.switch)


@pytest.mark.usefixtures("no_plots")
def test_a_bench_is_recorded_and_its_record_can_be_judged_again(tmp_path):
    settings = SMALL_BENCH | {"grid.nominal_hz": 60, "policy.syslab.trigger_below_hz": 0.3}
    settings |= {"policy.syslab.interval_s": 2}
    played = run.qualify("syslab", "nordic-ffr", settings, capacity_w=100, out=tmp_path)
    measured = values(played)
    assert measured["over-delivery"] > 50  # it does shed
    assert measured["speed"] < 100  # but its commands wait for each plug's report
    assert (played.passed, played.fridges, measured["safety"]) == (False, 6, 0)
    again = run.qualify(played.report.parent, "nordic-ffr", capacity_w=100, out=tmp_path)
    assert values(again)["over-delivery"] == pytest.approx(measured["over-delivery"], rel=0.05)


@pytest.mark.usefixtures("no_plots")
def test_a_test_waits_for_the_policys_lead_in(tmp_path):
    settings = SMALL_BENCH | {"periods.cycle_s": 5, "policy.tindemans.lead_in_s": 900}
    asked_s = []

    def watch(status):
        if status.phase == "control":
            asked_s.append((status.snapshot.time_s, status.snapshot.request_w))
            if status.snapshot.request_w:
                operator.stop("the first event")

    operator = Operator(watch)
    with pytest.raises(ColdloopError, match="the first event"):
        run.qualify("decentralised", "nordic-ffr", settings, out=tmp_path, operator=operator)
    assert asked_s[-1][0] - asked_s[0][0] == pytest.approx(900 + 60, abs=10)


def test_a_violation_voids_the_capacity(tmp_path, monkeypatch, no_plots):
    result = SimpleNamespace(temperature_violations=1, lockout_violations=0, unaudited=[])
    recording = RecordedTests(list(traces("nordic-ffr", lambda called: called)), results=[result])
    monkeypatch.setattr(run, "read_recording", lambda *arguments: recording)
    judged = run.qualify(tmp_path, "nordic-ffr", out=tmp_path)
    assert (judged.passed, judged.capacity_w, judged.limited_by) == (False, 0, "safety")


def test_a_stop_ends_the_whole_series(tmp_path):
    operator = Operator(lambda status: status.phase == "control" and operator.stop("SIGINT"))
    with pytest.raises(ColdloopError, match="ramps test was stopped by SIGINT"):
        run.qualify("syslab", "nordic-fcr-d", SMALL_BENCH, out=tmp_path, operator=operator)
    assert len(list(tmp_path.glob("*/*"))) == 1


def test_real_fridges_need_arm(cli, tmp_path, own_port):
    plug = f'plug = {{ address = "mqtt://127.0.0.1:{own_port}/none", profile = "tasmota" }}'
    (tmp_path / "site.toml").write_text(f'[[fridge]]\nname = "a"\n{plug}\n')
    assert "add --arm" in cli("qualify", "site.toml", "--product", "nordic-ffr", status=2).stderr
    assert not (tmp_path / "logs").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["vrettos", "--product", "nordic-fcrn"], "did you mean 'nordic-fcr-n'"),
        (["vretos", "--product", "nordic-ffr"], "did you mean 'vrettos'"),
        (["none.csv", "--product", "nordic-ffr"], "none.csv"),
        (["vrettos", "ziras", "--product", "nordic-ffr"], "give one config"),
        (["none.csv", "--product", "nordic-ffr", "--seed", 2], "a recording has no seed"),
        (["vrettos", "--product", "nordic-ffr", "--capacity", "nan"], "above 0"),
        (["vrettos", "--product", "nordic-ffr", "--capacity", 1e9], "these fridges draw only"),
        (
            ["static-reserve", "--product", "nordic-ffr", "--set", "controller.static.law=static"],
            "name another",
        ),
    ],
)
def test_bad_input(cli, arguments, message):
    assert message in cli("qualify", *arguments, status=2).stderr


def test_the_help_names_every_product(cli):
    text = "".join(cli("qualify", "--help").stdout.split())
    assert all(name in text for name in PRODUCTS)


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize(("leak_per_s", "is_met"), [(5e-5, True), (1e-3, False)])
def test_a_fleet_may_warm_only_so_far(tmp_path, leak_per_s, is_met):
    fridge = {"power_w": 80, "room_c": 22, "cold_c": -48, "lower_c": 4, "upper_c": 6}
    study = {"devices": 500, "fridges": [fridge | {"tau_s": 1 / leak_per_s}]}
    result = run.qualify(
        study, "continental-fcr", controller="simple-1", capacity_w=8000, out=tmp_path
    )
    (warming,) = (one for one in result.requirements if one.name == "warming")
    assert warming.passed == is_met
    assert abs(warming.value) > 0.3
