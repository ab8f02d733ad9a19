"""A function does what its command does, and every result gives its report in the same way."""

import asyncio
import inspect
import pickle
import re
import signal
import threading
import urllib.request
from pathlib import Path

import pandas as pd
import pytest

import coldloop
from coldloop import InputError, LogSettings, plugins
from coldloop.cli.main import COMMANDS
from coldloop.devices import Driver, Quantity, Role
from coldloop.errors import DeviceError
from coldloop.papers import ziras
from coldloop.papers.row import near
from coldloop.reports.page import Page
from examples.own_policy import OneByOne
from tests.trial.support import SMALL, flags

TINY = SMALL | {"lab.fleet.count": 4, "script.control_for_s": 30, "periods.cycle_s": 4}
STUDY = {"devices": 20, "hours": 0.02, "controller.name": "thermostat"}


@pytest.fixture(autouse=True)
def in_a_scratch_folder_with_no_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(plugins._own_classes, "policies", {})
    monkeypatch.setattr(Page, "_add", lambda page, figure, caption: page.paragraph(caption))


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    (result,) = coldloop.run("syslab", TINY, out=tmp_path_factory.mktemp("trial"))
    return result


def test_each_command_has_a_function_but_for_those_that_the_manual_names():
    lacking = {name for name in COMMANDS if name not in coldloop.__all__}
    assert lacking == {"init", "pair", "emulate", "inspect"}  # inspect prints a `read_log`


@pytest.mark.parametrize("name", [name for name in coldloop.__all__ if name.islower()])
def test_help_explains_each_argument_and_a_function_can_be_sent_to_a_process(name):
    function = getattr(coldloop, name)
    explained = re.findall(r"(?m)^    (\w+): ", inspect.getdoc(function))
    assert set(inspect.signature(function).parameters) <= set(explained)
    assert pickle.loads(pickle.dumps(function)) is function


def delays():
    hopeless = STUDY | {"hours": 0.035, "grid.loss_at_s": 2, "grid.base_w": 1e9}
    return coldloop.delay_map("ziras", hopeless, inertias_s=[2], ramps_s=[0])


RESULTS = {
    "run": lambda trial: trial,
    "open_run": lambda trial: coldloop.open_run(trial.run_dir),
    "replay": lambda trial: coldloop.replay(trial),
    "simulate": lambda _: coldloop.simulate("vrettos", STUDY),
    "compare of a study": lambda _: coldloop.compare("vrettos", "thermostat", STUDY),
    "compare of a trial": lambda _: coldloop.compare("syslab", "none", TINY, trials=1),
    "delay_map": lambda _: delays(),
    "sweep": lambda _: coldloop.sweep("syslab", TINY, workers=1),
    "qualify": lambda _: coldloop.qualify("vrettos", "nordic-ffr", STUDY, capacity_w=100),
    "reproduce": lambda _: coldloop.reproduce("ziras"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_every_result_gives_its_report(name, trial, monkeypatch):
    monkeypatch.setattr(ziras, "rows", lambda seed, progress: [near("a", 1, 1.01)])
    result = pickle.loads(pickle.dumps(RESULTS[name](trial)))
    own, elsewhere = result.report(), result.report("elsewhere")
    assert type(own) is type(elsewhere) is type(Path())
    assert elsewhere.is_relative_to("elsewhere")
    assert not own.is_relative_to("elsewhere")
    assert own.read_text(encoding="utf-8").startswith("<!doctype html>")
    assert elsewhere.read_bytes() == own.read_bytes()


def test_a_report_that_was_a_path_still_is_one(trial):
    report = coldloop.replay(trial).report
    assert isinstance(report, Path)
    assert report == report() == Path(str(report))
    assert {report: "found"}[report()] == "found"
    assert report.with_name("differences.csv").is_file()


def test_a_frame_with_a_report_is_otherwise_a_plain_one(monkeypatch):
    monkeypatch.setattr(ziras, "rows", lambda seed, progress: [near("a", 1, 1.01)])
    table = coldloop.reproduce("ziras")
    assert isinstance(table, pd.DataFrame)
    assert "report" not in table.columns
    assert type(table[table["holds"]]) is type(pd.concat([table, table])) is pd.DataFrame
    assert "<table" in table._repr_html_()


@pytest.mark.slow
def test_policies_are_compared_as_the_command_compares_them(cli):
    arguments = ["--policy=shed-all", "--policy=none", "--trials=1", *flags(TINY), "--json"]
    printed = cli("compare", "syslab", *arguments).json["policies"]
    compared = coldloop.compare("syslab", TINY, policies=["shed-all", "none"], trials=1, out="mine")
    errors_hz = {one["policy"]: one["rms_error_hz"] for one in printed}
    assert compared.table["rms_error_hz"].to_dict() == errors_hz
    assert errors_hz["shed-all"] < errors_hz["none"]
    assert Path(compared.results["none"].loc[1, "run_dir"]).is_relative_to("mine")
    assert "<td>shed-all</td>" in compared._repr_html_()


def test_a_compared_policy_may_be_a_class():
    assert list(coldloop.compare({}, [OneByOne], TINY, trials=1).table.index) == ["OneByOne"]


@pytest.mark.parametrize(
    ("config", "keywords", "message"),
    [
        ("vrettos", {"trials": 2}, "are for a trial"),
        ("vrettos", {"policies": ["none"]}, "are for a trial"),
        ("syslab", {"frequency": "log.csv"}, "are for a study"),
        ("syslab", {"controllers": ["none"], "policies": ["none"]}, "give the policies once"),
        ("syslab", {"controllers": ["thermostat"]}, "not among the installed policies"),
        ("syslab", {"trials": 0}, "trials: give a whole number"),
        ("syslab", {"workers": 0}, "workers: give None, or a whole number"),
        ("syslab", {"drivers": {"mylab": dict}}, "must be a subclass of coldloop.devices.Driver"),
    ],
)
def test_a_wrong_comparison_is_refused_and_leaves_no_folder(config, keywords, message):
    with pytest.raises(InputError, match=message):
        coldloop.compare(config, **keywords)
    assert list(Path().glob("logs/*")) == []


def test_a_run_plays_the_logs_that_it_is_given():
    rows = [f"{time_s},{0.09 * (time_s % 900 < 400)}" for time_s in range(0, 5400, 20)]
    Path("plug.csv").write_text("\n".join(["time_s,power", *rows]))
    in_kw = LogSettings(unit="kW")
    (played,) = coldloop.run("syslab", TINY, fridges=Path("plug.csv"), log_settings=in_kw)
    powers = played.frame("readings").query("quantity == 'power' and device.str.endswith('plug')")
    assert powers["value"].max() == pytest.approx(90, rel=0.1)
    with pytest.raises(InputError, match="this trial has none"):
        coldloop.run("syslab", log_settings=in_kw)


@pytest.mark.slow
def test_a_run_serves_its_live_page():
    pages = []

    def visit(text):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(re.search(r"http://127\.0\.0\.1:\d+/", text)[0], timeout=60) as answer:
            pages.append(answer.headers.get_content_type())

    brief = TINY | {"speed": 100, "script.control_at_s": 0, "script.control_for_s": 4}
    coldloop.run("syslab", brief, dashboard=True, port=0, tell=visit)
    assert pages == ["text/html"]
    with pytest.raises(InputError, match="add dashboard=True"):
        coldloop.run("syslab", port=0)


def test_a_record_is_exported(trial):
    files = coldloop.export(trial.run_dir, out="tables")
    assert Path("tables", trial.run_dir.name, "decisions.csv") in files
    assert all(path.is_file() for path in files)
    with pytest.raises(InputError, match='give "csv" or "parquet"'):
        coldloop.export(trial.run_dir, format="xlsx")


class Steady(Driver):
    """Plugs that are on and draw 80 W. One with `dead` in its address never answers."""

    def quantities(self, name):
        is_plug = self.devices[name].role is Role.PLUG
        return frozenset({Quantity.POWER, Quantity.RELAY} if is_plug else {Quantity.FREQUENCY})

    def is_dead(self, name):
        return "dead" in self.devices[name].address.options

    async def run(self):
        while True:
            for name in self.devices:
                if not self.is_dead(name):
                    self.report(name, Quantity.RELAY, 1.0)
                    self.report(name, Quantity.POWER, 80.0)
            await self.clock.sleep(0.05)

    async def switch_on(self, name):
        if self.is_dead(name):
            raise DeviceError("it does not answer")


STEADY = {"drivers": {"steady": Steady}}
DEAD = "steady://127.0.0.1?dead=1"
DEAD_BENCH = {"fridge": [{"name": "cellar", "plug": {"address": DEAD, "profile": "any"}}]}


def in_a_notebook(work):
    async def cell():
        return work()

    return asyncio.run(cell())


@pytest.mark.parametrize("caller", [in_a_notebook, lambda work: work()], ids=["loop", "plain"])
def test_a_device_is_probed(caller):
    probed = caller(lambda: coldloop.probe("steady://127.0.0.1", "any", role="plug", **STEADY))
    assert (probed.values["power_w"], probed.missing) == (80, {})


def test_an_interrupt_in_a_notebook_cancels_the_work_on_the_bench():
    ended = []

    class Interrupted(Steady):
        async def run(self):
            try:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
                await asyncio.Event().wait()
            finally:
                ended.append(True)

    def give_up(*_):
        raise TimeoutError

    before = signal.signal(signal.SIGUSR1, give_up)
    try:
        with pytest.raises(TimeoutError):
            in_a_notebook(
                lambda: coldloop.probe(DEAD, "any", timeout_s=3600, drivers={"steady": Interrupted})
            )
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert ended == [True]


def test_a_check_names_a_device_that_does_not_answer():
    findings = coldloop.check(DEAD_BENCH, timeout_s=0.1, **STEADY)
    assert not findings.passed
    assert [device.name for device in findings.devices if device.problems] == ["cellar.plug"]


def test_a_release_that_fails_says_so_unasked(capsys):
    result = coldloop.release(DEAD_BENCH, timeout_s=0.1, **STEADY)
    assert (result.released, list(result.failed)) == ([], ["cellar"])
    assert "cellar may be off" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: coldloop.check({}, wait_s=5), "no effect without arm"),
        (lambda: coldloop.release({}, timeout_s=0), "timeout_s: give a number of seconds"),
        (lambda: coldloop.probe(DEAD, "any", role="plugs", **STEADY), "did you mean 'plug'"),
        (
            lambda: coldloop.qualify("fast-bench", "nordic-ffr", drivers={"mylab": dict}),
            "must be a subclass of coldloop.devices.Driver",
        ),
    ],
)
def test_a_wrong_argument_is_named(work, message):
    with pytest.raises(InputError, match=message):
        work()
