"""The federate against the real HELICS, with the example's island in another process."""

import contextlib
import json
import random
import signal
import socket
import subprocess
import sys
from pathlib import Path

import helics
import psutil
import pytest

import coldloop
from coldloop.grids.helics import HelicsGrid, HelicsSettings
from tests.grids.support import study
from tests.trial.support import SMALL

pytestmark = pytest.mark.slow

PARTNER = Path(__file__).parents[2] / "examples" / "helics_island.py"
RAMP = Path(__file__).with_name("helics_partner.py")


@pytest.fixture
def port():
    """The first of eight free ports, below those that the system hands out by itself."""
    while True:
        first = random.SystemRandom().randrange(24_000, 32_000, 8)
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            for number in range(first, first + 8):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", number))
            return first


@contextlib.contextmanager
def partner(port, *flags, program=PARTNER):
    process = subprocess.Popen([sys.executable, program, f"--port={port}", *flags])
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def ramp(port, *flags):
    """A partner whose frequency falls by 0.01 Hz a second."""
    return partner(port, *flags, program=RAMP)


def in_a_study(port, out, nominal_hz=50, at_s=1, **settings):
    """The figures of an event."""
    grid = {"name": "helics", "helics": {"port": port} | settings, "event": {"at_s": at_s}}
    config = study(grid, 6, devices=100, signal={"nominal_hz": nominal_hz})
    return coldloop.simulate(config).summary


def in_a_trial(port, out, nominal_hz=50, at_s=1, **settings):
    grid = {"name": "helics", "helics": {"port": port} | settings, "event": {"at_s": at_s}}
    script = {"observe_max_s": 60, "control_at_s": 2, "control_for_s": 4, "settle_s": 0}
    changes = {"lab.grid": grid, "lab.fleet.count": 2, "grid.nominal_hz": nominal_hz}
    changes |= {f"script.{key}": value for key, value in script.items()}
    (trial,) = coldloop.run("syslab", SMALL | changes | {"script.disturb_for_s": 1}, out=out)
    return coldloop.open_run(trial.run_dir).meta["grid_event"]["runs"]["with"]


in_both = pytest.mark.parametrize("figures", [in_a_study, in_a_trial])


@contextlib.contextmanager
def joined(port, **settings):
    grid = HelicsGrid(HelicsSettings(port=port, **settings), ["1"], 50)
    with contextlib.closing(grid):
        grid.start([11_700])
        yield grid


def test_the_syslab_trial_is_the_same_each_time_and_like_the_one_in_process(tmp_path, port):
    (near,) = coldloop.run("syslab", out=tmp_path)
    trials = []
    for _ in range(2):
        with partner(port) as island:
            changes = {"lab.grid.helics.port": port}
            trials += coldloop.run("syslab", changes, grid="helics", out=tmp_path)
            assert island.wait(60) == 0
    first, second = trials
    assert first.frame("readings").equals(second.frame("readings"))
    assert first.frame("decisions").equals(second.frame("decisions"))
    assert first.restore_time_s == pytest.approx(near.restore_time_s, rel=0.05)
    assert 50 - first.nadir_hz == pytest.approx(50 - near.nadir_hz, rel=0.05)


def test_a_study_is_in_lock_step_with_its_partner(port):
    event = {"at_s": 5, "load_w": 1000}
    island = {"generator_w": 12_000}
    near = coldloop.simulate(
        study({"name": "island", "island": island, "event": event}, devices=580)
    )
    with partner(port):
        grid = {"name": "helics", "helics": {"port": port}, "event": event}
        far = coldloop.simulate(study(grid, devices=580))
    # One step of lag would be 1.8 mHz at the event.
    assert far.series["system_hz"].to_numpy() == pytest.approx(near.series["system_hz"], abs=5e-4)
    assert far.series["system_hz"].max() - far.series["system_hz"].iloc[-1] > 0.02
    assert "without_fridges_nadir_hz" not in far.summary


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "stalls"])
def test_a_lost_federate_is_an_error_and_all_listen_on_loopback(port, ending):
    with partner(port) as island, joined(port, timeout_s=3) as grid:
        assert grid.step(0.1, [12_700]) == pytest.approx([-100 / 56_500], rel=1e-3)
        for process in (psutil.Process(), psutil.Process(island.pid)):
            listening = [one for one in process.net_connections() if one.status == "LISTEN"]
            assert {one.laddr.ip for one in listening} == {"127.0.0.1"}
        island.send_signal(ending)
        with pytest.raises(coldloop.ColdloopError, match="has died or stalled"):
            for _ in range(1000):
                grid.step(0.1, [12_700])


def test_a_frequency_that_nobody_publishes_is_an_error(port):
    with partner(port), joined(port, frequency_key="grid/typo") as grid:
        for _ in range(10):
            grid.step(0.1, [0])
        with pytest.raises(coldloop.ColdloopError, match="nothing was published as 'grid/typo'"):
            grid.step(0.1, [0])


def test_a_value_that_is_no_frequency_is_an_error(port):
    refused = pytest.raises(coldloop.ColdloopError, match="far from 50 Hz")
    with partner(port), joined(port) as grid, refused:
        grid.step(0.1, [1e9])


def test_it_joins_a_broker_that_runs_already(port):
    arguments = f"-f 2 --local_interface=tcp://127.0.0.1 --port={port} --portstart={port + 2}"
    broker = helics.helicsCreateBroker("zmq", "", arguments)
    with partner(port), joined(port, start_broker=False) as grid:
        assert grid.step(0.1, [10_700]) == pytest.approx([100 / 56_500], rel=1e-3)
    helics.helicsBrokerDisconnect(broker)


def test_a_trial_with_no_partner_fails_clearly(cli, port):
    flags = [f"--set=lab.grid.helics.port={port}", "--set=lab.grid.helics.join_s=1"]
    output = cli(
        "run", "syslab", "--grid=helics", "--set=lab.fleet.count=2", *flags, status=1
    ).output
    assert "start the other federates" in " ".join(output.split())


def test_a_port_that_is_taken_is_an_error(port):
    with (
        socket.create_server(("127.0.0.1", port)),
        pytest.raises(coldloop.ColdloopError, match=f"port {port} is in use"),
        joined(port, join_s=1),
    ):
        pass


@in_both
def test_a_load_that_nobody_subscribes_to_is_refused(figures, port, tmp_path):
    refused = pytest.raises(coldloop.ColdloopError, match="no federate subscribes to 'coldloop/1/")
    with ramp(port, "--reads=coldloop/1/pwoer"), refused:
        figures(port, tmp_path)


def test_the_load_at_the_events_own_bus_needs_a_subscriber_too(port):
    grid = {"name": "helics", "helics": {"port": port}, "event": {"bus": 2, "load_w": 1}}
    refused = pytest.raises(coldloop.InputError, match="subscribes to 'coldloop/2/power'")
    with ramp(port, "--writes=grid/1/frequency grid/2/frequency"), refused:
        coldloop.simulate(study(grid, devices=100))


def test_a_recorder_is_not_taken_for_the_grids_subscription(port, tmp_path):
    refused = pytest.raises(coldloop.InputError, match="only federates that publish nothing")
    with ramp(port, "--reads=typo"), ramp(port, "--name=recorder", "--writes="), refused:
        in_a_study(port, tmp_path, federates=3)


@in_both
@pytest.mark.parametrize(("theirs_hz", "ours_hz"), [(60, 50), (50, 60)])
def test_a_partner_of_another_nominal_frequency_is_refused(
    figures, theirs_hz, ours_hz, port, tmp_path
):
    refused = pytest.raises(coldloop.ColdloopError, match=f"but nominal_hz is {ours_hz}; set")
    with ramp(port, f"--start-hz={theirs_hz}", "--period=0.5"), refused:
        figures(port, tmp_path, nominal_hz=ours_hz)


@in_both
def test_a_partner_that_publishes_each_second_gives_no_rate_of_change(figures, port, tmp_path):
    with ramp(port, "--period=1"):
        assert figures(port, tmp_path, at_s=2.5)["rocof_hz_per_s"] is None


@in_both
def test_a_partner_that_starts_off_nominal_gives_its_own_rate_of_change(figures, port, tmp_path):
    with ramp(port, "--start-hz=49.9"):
        assert figures(port, tmp_path, at_s=0)["rocof_hz_per_s"] == pytest.approx(-0.01)


@in_both
@pytest.mark.parametrize("rate", [30, 60, 120])
def test_a_step_that_is_no_whole_number_of_nanoseconds(figures, rate, port, tmp_path, capfd):
    with ramp(port, f"--period={1 / rate}"):
        found = figures(port, tmp_path, step_s=1 / rate)
    assert found["rocof_hz_per_s"] == pytest.approx(-0.01)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("rate", [30, 60, 120])
def test_such_a_step_stays_in_lock_step(rate, port):
    with partner(port, f"--step={1 / rate}"), joined(port, step_s=1 / rate) as grid:
        for _ in range(5 * rate):
            assert grid.step(1 / rate, [11_700]) == [0]
        assert grid.step(1 / rate, [12_700]) == pytest.approx([-1000 / rate / 56_500], rel=1e-3)


def test_the_json_is_all_that_a_command_prints(port, tmp_path):
    command = [sys.executable, "-m", "coldloop", "simulate", "vrettos", "--grid=helics", "--json"]
    command += ["--devices=100", "--hours=0.002", f"--out={tmp_path}"]
    command += [f"--set=grid.helics.port={port}", f"--set=grid.helics.step_s={1 / 60}"]
    with ramp(port, f"--period={1 / 60}"):
        printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert json.loads(printed)["rocof_hz_per_s"] == pytest.approx(-0.01)


@in_both
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--flag=WAIT_FOR_CURRENT_TIME_UPDATE", "another federate sets wait_for_current_time_upd"),
        ("--flag=ONLY_TRANSMIT_ON_CHANGE --hz-per-s=0", "still there, so it publishes only on ch"),
        ("--until=1", "federate.* has left"),
        ("--writes=grid/1/freq", "frequency_key is wrong: did you mean 'grid/1/freq'"),
    ],
    ids=["waits", "on change", "leaves", "other key"],
)
def test_a_partners_habit_is_named(figures, flags, cause, port, tmp_path, capfd):
    with ramp(port, *flags.split()), pytest.raises(coldloop.ColdloopError, match=cause):
        figures(port, tmp_path)
    assert capfd.readouterr().out == ""


@in_both
def test_a_missing_broker_is_named(figures, port, tmp_path):
    with pytest.raises(coldloop.ColdloopError, match=f"no broker answered at 127.0.0.1:{port}"):
        figures(port, tmp_path, start_broker=False, join_s=0.5)


@pytest.mark.parametrize("start_broker", [True, False])
def test_a_broker_at_another_address(start_broker, port, tmp_path):
    with contextlib.ExitStack() as stack:
        if not start_broker:
            arguments = f"-f 2 --local_interface=tcp://127.0.0.2 --port={port} --loglevel=no_print"
            broker = helics.helicsCreateBroker("zmq", "", f"{arguments} --portstart={port + 2}")
            stack.callback(helics.helicsBrokerDisconnect, broker)
        stack.enter_context(ramp(port, "--host=127.0.0.2"))
        found = in_a_study(port, tmp_path, host="127.0.0.2", start_broker=start_broker)
    assert found["nadir_hz"] == pytest.approx(49.94)


@pytest.mark.parametrize("host", ["tcp://127.0.0.1", "127.0.0.1 --ipv4", "0.0.0.0"])
def test_a_host_is_one_plain_address(host, port, tmp_path):
    with pytest.raises(coldloop.InputError, match="host: "):
        in_a_study(port, tmp_path, host=host)
