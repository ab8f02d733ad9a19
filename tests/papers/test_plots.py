"""`reproduce --full`, on fleets so small that only the plainest effects show."""

import importlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pytest

import coldloop
from coldloop.errors import ColdloopError
from coldloop.papers import exhibit
from coldloop.papers.exhibit import Sweeper
from coldloop.papers.plots import lakshmanan, vrettos_robustness, ziras
from coldloop.reports.page import Page
from coldloop.sweeps import run
from coldloop.sweeps.workers import Workers

SHRUNK = {
    "tindemans": {"devices": 128, "hours": 3},
    "vrettos": {"devices": 128, "step_s": 300},
    "ziras": {"devices": 512, "hours": 0.12},
}


@pytest.fixture(autouse=True)
def small_and_in_this_process(monkeypatch):
    def sweep(config, out):
        fixed = config["set"] | SHRUNK[config["base"]]
        fixed = {key: value for key, value in fixed.items() if key not in config["vary"]}
        return run.sweep(config | {"set": fixed}, out=out)

    monkeypatch.setattr(exhibit, "sweep", sweep)
    monkeypatch.setattr(lakshmanan, "_TRIALS", 2)
    monkeypatch.setattr(vrettos_robustness, "_THERMOSTATS", 128)
    monkeypatch.setattr(ziras, "_PRTS_S", (0.4, 0.8))
    # The plots are drawn, and not rendered.
    monkeypatch.setattr(Page, "_add", lambda page, figure, caption: page.paragraph(caption))
    with ThreadPoolExecutor(1) as thread:
        monkeypatch.setattr(run, "local", lambda count: nullcontext(Workers(thread, lambda: 1)))
        yield


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "plain_effects"),
    [
        ("lakshmanan", ["Fig. 8: trials that reach"]),
        ("tindemans", ["Fig. 2: furthest beyond", "Fig. 2: share of the time"]),
        ("vrettos", ["Fig. 12: standard deviation", "Fig. 13: spread at the end"]),
        ("ziras", ["Fig. 5: least index", "Fig. 8: nadir", "Fig. 14: cases that keep"]),
    ],
)
def test_full_adds_each_plot_and_its_rows(cli, monkeypatch, paper, plain_effects):
    monkeypatch.setattr(f"coldloop.papers.{paper}.rows", lambda *arguments: [])
    found = cli("reproduce", paper, "--full", "--json").json
    report = Path(found["report"]).read_text(encoding="utf-8")
    makers = importlib.import_module(f"coldloop.papers.plots.{paper}").EXHIBITS
    assert report.count("The paper says") == len(makers)
    rows = {row["figure"]: row for row in found["rows"]}
    assert len(rows) == len(found["rows"])
    assert all(row["holds"] != bool(row["cause"]) for row in rows.values())
    for effect in plain_effects:
        assert [row["holds"] for name, row in rows.items() if name.startswith(effect)] == [True]


@pytest.mark.slow
def test_lakshmanans_trials_run_the_papers_own_policy(tmp_path):
    (trial,) = lakshmanan.papers_trials(1, 1, tmp_path)
    policy = coldloop.open_run(trial.run_dir).meta["config"]["policy"]
    assert (policy["name"], policy["syslab"]["step_when_stalled"]) == ("syslab", False)


def test_a_failed_case_is_an_error_and_not_a_gap_in_a_plot(tmp_path, monkeypatch):
    def fail(*arguments):
        raise ColdloopError("out of memory")

    monkeypatch.setattr(run, "run_case", fail)
    with pytest.raises(ColdloopError, match="out of memory"):
        Sweeper(1, tmp_path).cases("vrettos", {}, {"reserve.share": [0.1, 0.2]})
