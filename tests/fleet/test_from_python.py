"""The fleet's functions as a notebook calls them: with dicts, arrays, frames and classes."""

import multiprocessing
import tomllib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import coldloop
from coldloop import InputError, plugins
from coldloop.fingerprint import fingerprint
from coldloop.fleet.batch import BATCH
from coldloop.settings import find_config

SMALL = {"devices": 100, "hours": 0.1}
CELL = """
from coldloop.control import Settings
from coldloop.fleet.controller import Controller

RUNS = True

def wanted():
    return RUNS

def switch(block, i, order, bits):
    return wanted() & (order.allowed > 0)

class MineSettings(Settings):
    allowed: float = 1.0

class Mine(Controller):
    settings_model = MineSettings

    def __init__(self, settings, study, sample):
        super().__init__(settings, study, sample)
        self.switch = switch

    def orders(self, request, door_duty):
        return {"allowed": self.settings.allowed}
"""


@pytest.fixture(autouse=True)
def no_own_classes(monkeypatch):
    monkeypatch.setitem(plugins._own_classes, "controllers", {})


def run_cell(text, variables=None):
    variables = variables or {"__name__": "__main__"}
    exec(compile(text, "<cell>", "exec"), variables)
    return variables


def duty(controller, overrides=(), **keywords):
    overrides = dict(overrides)
    result = coldloop.simulate("tindemans", SMALL | overrides, controller=controller, **keywords)
    return result.series["duty"].mean()


def test_a_dict_with_numpy_values_is_the_same_study_as_its_file():
    table = tomllib.loads(find_config("vrettos").read_text())
    del table["kind"]
    table["fridges"][0]["power_w"] = np.array([70.0, 90.0])
    found = coldloop.simulate(table, {"devices": np.int64(100), "hours": np.float64(0.1)})
    pd.testing.assert_frame_equal(found.series, coldloop.simulate("vrettos", SMALL).series)


@pytest.mark.parametrize(("kind", "middle"), [("frequency", 50), ("reference", 1)])
def test_a_frame_is_followed_like_its_file(kind, middle, tmp_path):
    values = (middle + 0.1 * np.sin(np.arange(400) / 30)).round(4)
    log = pd.DataFrame({"time_s": np.arange(400), kind: values})
    log.to_csv(tmp_path / "log.csv", index=False)
    from_frame = coldloop.simulate("vrettos", SMALL, **{kind: log})
    from_file = coldloop.simulate("vrettos", SMALL, **{kind: tmp_path / "log.csv"})
    assert from_frame.series.iloc[:, 0].tolist() == pytest.approx(values[:360])
    pd.testing.assert_frame_equal(from_frame.series, from_file.series)


@pytest.mark.slow
def test_a_result_gives_frames_a_report_and_a_table(tmp_path):
    log = pd.Series(49.9, pd.date_range("2026-01-01", periods=400, freq="s"))
    result = coldloop.simulate("vrettos", SMALL, frequency=log)
    pd.testing.assert_frame_equal(result.frame("series"), result.series)
    assert result.frame("summary")["devices"].tolist() == [100]
    with pytest.raises(InputError, match="did you mean 'samples'"):
        result.frame("sample")
    text = result.report(tmp_path).read_text()
    assert "came from a frame" in text
    assert "synthetic" not in text
    assert f"{result.summary['reserve_mape_pct']:.6g}</td>" in result._repr_html_()


def test_compare_tells_overrides_from_controllers(monkeypatch):
    two = {name: plugins.installed("controllers")[name] for name in ("short", "thermostat")}
    monkeypatch.setattr(plugins, "installed", lambda group: two)
    small = SMALL | {"controller": "short"}
    everyone = coldloop.compare("tindemans", small)
    assert everyone.table["devices"].to_dict() == {"short": 100, "thermostat": 100}
    assert ">thermostat</th>" in everyone._repr_html_()
    for arguments in (
        (["short"], small),
        ("short", small),
        (small, ["short"]),
        (np.array(["short"]), small),
        ({"short": everyone.results["short"]}, small),
    ):
        assert coldloop.compare("tindemans", *arguments).table["devices"].to_dict() == {
            "short": 100
        }


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: coldloop.simulate("vrettos", "short"), "overrides: give a dict"),
        (lambda: coldloop.simulate("vrettos", frequency=np.ones(9)), "`respond` takes"),
        (lambda: coldloop.simulate("vrettos", frequency="a", reference="b"), "not both"),
        (lambda: coldloop.simulate("vrettos", controller=dict), "must be a subclass"),
        (lambda: coldloop.respond("vrettos", [50.0], SMALL), "overrides come after"),
        (lambda: coldloop.respond("vrettos", SMALL, 1), "frequency_hz: give a number"),
        (lambda: coldloop.delay_map("ziras", [2, 3]), "overrides: give a dict"),
        (lambda: coldloop.sweep("vrettos", ["short"]), "overrides: give a dict"),
        (lambda: coldloop.qualify("vrettos", SMALL), "overrides come after"),
        (lambda: coldloop.reproduce("ziras", SMALL), "take no overrides"),
        (lambda: coldloop.reproduce("vrettos", frequency_logs="day.csv"), "day.csv: no such file"),
    ],
)
def test_an_argument_in_the_wrong_place_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.slow
def test_a_controller_from_a_cell_follows_each_edit():
    notebook = run_cell(CELL)
    assert duty(notebook["Mine"]) == 1
    run_cell("RUNS = False", notebook)  # the class and its functions are still the same objects
    assert duty(notebook["Mine"]) == 0
    run_cell(CELL, notebook)
    assert duty(notebook["Mine"]) == 1
    assert duty(notebook["Mine"], {"controller.Mine.allowed": 0}) == 0
    assert duty("static", {"controller.static.law": notebook["Mine"]}) == 1
    response = coldloop.respond("tindemans", np.full(3, 50), 1, SMALL, controller=notebook["Mine"])
    assert response["duty"].tolist() == [1, 1, 1]


@pytest.mark.slow
def test_a_controller_from_a_cell_reaches_another_process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert duty(run_cell(CELL)["Mine"], {"devices": BATCH + 1}, executor=pool) == 1


@pytest.mark.slow
def test_a_controller_from_a_file_follows_an_edit_of_its_neighbour(cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "neighbour_of_mine.py").write_text("RUNS = True")
    text = CELL.replace("RUNS = True", "import neighbour_of_mine")
    (tmp_path / "mine.py").write_text(text.replace("return RUNS", "return neighbour_of_mine.RUNS"))
    words = (
        "tindemans",
        "--devices",
        100,
        "--hours",
        0.5,
        "--controller",
        "mine.py:Mine",
        "--json",
    )
    found = cli("simulate", *words).json
    assert (found["controller"], found["above_limit_c"]) == ("Mine", 0)
    __import__("neighbour_of_mine").RUNS = False
    (found,) = cli("compare", *words).json["controllers"]
    assert found["above_limit_c"] > 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("self.switch = switch", "pass", "Mine.switch must be a plain function"),
        ("self.switch = switch", "self.switch = self.orders", "not a method"),
        ("order.allowed", "order.alowed", "uses 'alowed', which neither"),
        ("return RUNS", "return open('x')", "(?s)Mine: `switch` .* cannot be compiled.*open"),
    ],
)
def test_a_faulty_controller_is_explained(old, new, message):
    with pytest.raises(InputError, match=message):
        duty(run_cell(CELL.replace(old, new))["Mine"])


def test_two_classes_of_one_name_are_not_compared_as_one():
    with pytest.raises(InputError, match="two different controllers are called 'Mine'"):
        coldloop.compare("tindemans", [run_cell(CELL)["Mine"], run_cell(CELL)["Mine"]])


@pytest.mark.parametrize(
    ("old", "new", "is_the_same"),
    [
        ("RUNS = True", "\n# moved down\nRUNS = True\nsettings = study = 'unrelated'", True),
        ("RUNS = True", "RUNS = False", False),
        ("return RUNS", "return not RUNS", False),
        ("allowed > 0", "allowed > 1", False),
        ("= 1.0", "= 2.0", False),
        ("self.settings.allowed", "-self.settings.allowed", False),
    ],
)
def test_a_fingerprint_changes_with_what_a_class_does(old, new, is_the_same):
    before, after = run_cell(CELL)["Mine"], run_cell(CELL.replace(old, new))["Mine"]
    before.settings_model()  # pydantic fills its caches on first use
    assert (fingerprint(before) == fingerprint(after)) == is_the_same


def test_a_fingerprint_sees_the_values_of_an_array():
    cell = CELL.replace("RUNS = True", "import numpy\nRUNS = numpy.zeros(5000)")
    notebook = run_cell(cell)
    before = fingerprint(notebook["Mine"])
    assert fingerprint(run_cell(cell)["Mine"]) == before
    notebook["RUNS"][2500] = 1
    assert fingerprint(notebook["Mine"]) != before
