"""The federate against the real HELICS, with the example's island in another process."""

import contextlib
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

PARTNER = Path(__file__).parents[2] / "examples" / "helics_island.py"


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
def partner(port):
    process = subprocess.Popen([sys.executable, PARTNER, f"--port={port}"])
    try:
        yield process
    finally:
        process.kill()
        process.wait()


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
