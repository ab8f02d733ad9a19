import socket

import pytest

from coldloop import open_run
from coldloop.bench.operator import Operator
from coldloop.dashboard.live import live_page, watchable
from tests.trial.support import SMALL, config, flags

BRIEF = SMALL | {"lab.fleet.count": 2, "script.observe_max_s": 0, "script.control_for_s": 5}


def test_a_busy_port_is_an_error_before_the_trial_starts(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("run", "syslab", "--dashboard", "--port", taken.getsockname()[1], status=2)
    assert "the port is in use; choose another with --port" in result.stderr
    assert not (tmp_path / "logs").exists()


def test_a_port_without_the_page_is_an_error(cli):
    assert "add --dashboard" in cli("run", "syslab", "--port", 0, status=2).stderr


def test_only_a_trial_with_no_pace_is_given_one():
    assert watchable(config()).speed == 10
    assert watchable(config(speed=3)).speed == 3
    meter = {"address": "modbus://127.0.0.1:5020?unit=1", "profile": "deif-mic2"}
    assert watchable(config(meter=meter)).speed is None


@pytest.mark.parametrize(("arm", "words"), [(True, "Bench, armed"), (False, "only rehearsed")])
def test_the_page_says_whether_real_outputs_move(arm, words):
    meter = {"address": "modbus://127.0.0.1:5020?unit=1", "profile": "deif-mic2"}
    with live_page(Operator(), config(meter=meter), arm, port=0) as page:
        assert words in page.describe()["setting"]


def test_the_log_flags_describe_a_lone_frequency_log(cli, tmp_path):
    (tmp_path / "grid.csv").write_text("deviation\n" + "-120\n" * 300)
    log = ["--frequency", "grid.csv", "--period", 1, "--unit", "mHz", "--nominal", 50]
    (trial,) = cli("run", "syslab", *flags(BRIEF), *log, "--no-report", "--json").json["trials"]
    assert trial["nadir_hz"] == pytest.approx(49.88)


def test_the_log_flags_describe_the_fridges_logs(cli, tmp_path):
    (tmp_path / "plug.csv").write_text("a,b\n" + ("1,0.09\n" * 200 + "1,0\n" * 30) * 4)
    log = ["--fridges", "plug.csv", "--period", 10, "--unit", "kW", "--column", "b"]
    (trial,) = cli("run", "syslab", *flags(BRIEF), *log, "--no-report", "--json").json["trials"]
    readings = open_run(trial["run_dir"]).frame("readings")
    assert readings[readings["device"].str.endswith(".plug")]["value"].max() == 90
