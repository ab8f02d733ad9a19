"""Sweeps on a real Dask scheduler, with workers in processes of their own, all on loopback."""

import importlib
import json
import socket
import subprocess
import sys
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from tops.ps_models import k2a

from coldloop import ColdloopError, plugins
from coldloop.fleet.batch import BATCH
from coldloop.fleet.simulation import simulate
from coldloop.sweeps import run, workers
from coldloop.sweeps.run import sweep
from tests.grids.support import study

FOLLOWING = {"hours": 0.2, "signal.kind": "frequency", "signal.path": "grid.csv"}


def start_scheduler():
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=no_dashboard)
    cluster.loop.add_callback(cluster.scheduler.http_server.stop)
    return cluster


@pytest.fixture
def cluster(tmp_path_factory, monkeypatch):
    """Its workers run in an empty folder, where a relative path to a log leads nowhere."""
    monkeypatch.setattr(workers, "CONNECT_S", 60)
    folder = tmp_path_factory.mktemp("elsewhere")
    with start_scheduler() as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--nthreads=1", "--host=127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={folder}"]
        cluster.processes = {
            name: subprocess.Popen([*command, f"--name={name}"], cwd=folder) for name in "ab"
        }
        try:
            cluster.wait_for_workers(2, timeout=120)
            yield cluster
        finally:
            for process in cluster.processes.values():
                process.kill()
                process.wait()


@contextmanager
def dask_program(name, folder, *arguments, **how):
    command = [sys.executable, "-m", f"distributed.cli.dask_{name}", *arguments]
    command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with subprocess.Popen(command, cwd=folder, **how) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    """The address of a scheduler with one worker. Neither can import the user's modules."""
    folder = tmp_path_factory.mktemp("elsewhere")
    file = folder / "scheduler.json"
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "CONNECT_S", 60)
        stack.enter_context(
            dask_program("scheduler", folder, "--port=0", f"--scheduler-file={file}")
        )
        flags = [f"--scheduler-file={file}", "--no-nanny", "--nthreads=1"]
        stack.enter_context(dask_program("worker", folder, *flags, f"--local-directory={folder}"))
        with Client(scheduler_file=file, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=120)
            address = client.scheduler.address
        yield address


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    """The user's working directory, with modules that are forgotten after the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for group in ("controllers", "policies", "grids"):
        monkeypatch.setitem(plugins._own_classes, group, {})
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("my_")]:
        del sys.modules[name]


def figures(summary):
    return {key: value for key, value in summary.items() if key != "simulation_s"}


@pytest.mark.slow
def test_dask_gives_the_local_results_though_a_worker_is_killed(
    cluster, write_log, small_trial, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_log(0.1)
    address, scheduler, killed = cluster.scheduler_address, cluster.scheduler, []

    def kill_a_busy_worker(share):
        busy = [worker.name for worker in list(scheduler.workers.values()) if worker.processing]
        if share and busy and not killed:
            killed.append(cluster.processes[busy[0]])
            killed[0].kill()

    fleet = FOLLOWING | {"devices": 11 * BATCH + 5}
    table = sweep("tindemans", fleet, scheduler=address, progress=kill_a_busy_worker)
    assert killed[0].poll() is not None
    assert scheduler.n_tasks >= 24  # it went in shards
    (row,), here = table.to_dict("records"), simulate("tindemans", fleet)
    assert figures(here.summary).items() <= row.items()
    series = pd.read_csv(row["series"], index_col="time_s")
    assert series["power_w"].to_numpy() == pytest.approx(here.series["power_w"], rel=1e-9)

    table = sweep("tindemans", FOLLOWING | {"devices": 50, "vary.seed": [5, 6]}, scheduler=address)
    for row in table.to_dict("records"):
        here = simulate("tindemans", FOLLOWING | {"devices": 50, "seed": row["seed"]})
        assert figures(here.summary).items() <= row.items()

    played = sweep("syslab", small_trial | {"logs.frequency.path": "grid.csv"}, scheduler=address)
    assert 49.9 <= played["nadir_hz"][0] < 50.1  # the island's own would be 49 Hz

    monkeypatch.setattr(workers, "_VERSION", "0.0.1")
    with pytest.raises(ColdloopError, match=r"has coldloop .*; install 0\.0\.1 there"):
        sweep("tindemans", {"devices": 1}, scheduler=address)


@pytest.mark.slow
def test_a_sweep_waits_for_workers_but_not_for_a_dead_scheduler(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(workers, "CONNECT_S", 15)
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host=127.0.0.1"]
    command += ["--port=0", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as scheduler:

        def kill_and_wait(*arguments):
            scheduler.kill()
            return wait(*arguments)

        try:
            address = next(line for line in scheduler.stderr if "Scheduler at" in line).split()[-1]
            monkeypatch.setattr(run, "wait", kill_and_wait)
            with pytest.raises(ColdloopError, match="lost the Dask scheduler"):
                sweep("tindemans", {"devices": 1}, out=tmp_path, scheduler=address)
        finally:
            scheduler.kill()
    assert "has no workers yet" in caplog.text


def test_a_scheduler_that_is_not_there(cli, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        result = cli("sweep", "tindemans", "--scheduler", address, status=1)
    assert f"no Dask scheduler answered at {address}" in result.stderr


@pytest.mark.parametrize("address", ["", "127.0.0.1", "http://127.0.0.1:1", "127.0.0.1:99999"])
def test_a_malformed_address(cli, address):
    assert "tcp://HOST:8786" in cli("sweep", "tindemans", "--scheduler", address, status=2).stderr


def test_the_extra_is_named_if_dask_is_missing(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = cli("sweep", "tindemans", "--scheduler", "127.0.0.1:1", status=2)
    assert "coldloop[cluster]" in result.stderr


@pytest.mark.slow
def test_a_case_file_of_tops_travels(elsewhere, own_folder, small_trial):
    (own_folder / "mine.json").write_text(json.dumps(k2a.load()))
    grid = {"name": "tops", "tops": {"case": "mine.json"}, "event": {"at_s": 1, "load_w": 1e8}}
    config = study(grid | {"fleet": [{"bus": "B7"}]}, 2, devices=100)
    (row,) = sweep(config, scheduler=elsewhere).to_dict("records")
    assert row["error"] == ""
    assert row["nadir_hz"] == simulate(config).summary["nadir_hz"] < 50

    script = {"script.control_at_s": 1, "script.control_for_s": 1, "script.disturb_w": 0}
    changes = (
        small_trial | script | {"lab.grid": {"name": "tops", "bus": "B7", "tops": grid["tops"]}}
    )
    assert list(sweep("syslab", changes, scheduler=elsewhere)["error"]) == [""]


GRID = """
from pathlib import Path
from coldloop.grids import Grid, Settings

class Files(Settings):
    files: tuple[str, ...]

class Mine(Grid):
    settings_model = Files
    step_s = 0.2

    def step(self, duration_s, load_w):
        from my_package.droop import deviation_hz

        w_per_hz = float(Path(self.settings.files[0]).read_text())
        return [deviation_hz(load_w[0] - self.start_w[0], w_per_hz)]
"""


@pytest.mark.parametrize("by_path", [False, True])
@pytest.mark.slow
def test_a_grid_from_a_module_travels_with_its_files_and_its_latest_helpers(
    elsewhere, own_folder, by_path
):
    (own_folder / "my_grid.py").write_text(GRID)
    (own_folder / "stiffness.txt").write_text("1e7")
    (own_folder / "my_package").mkdir()
    (own_folder / "my_package/__init__.py").touch()
    (own_folder / "my_package/droop.py").write_text(
        "import my_sign\ndef deviation_hz(w, w_per_hz): return my_sign.SIGN * w / w_per_hz"
    )
    if by_path:
        kind = plugins.class_or_name("my_grid.py:Mine")
    else:
        kind = importlib.import_module("my_grid").Mine
    grid = {"name": kind, "Mine": {"files": ["stiffness.txt"]}, "event": {"at_s": 1, "load_w": 1e6}}
    for sign in (-1, 2):
        (own_folder / "my_sign.py").write_text(f"SIGN = {sign}")
        importlib.invalidate_caches()
        table = sweep(study(grid, 2, devices=100), scheduler=elsewhere, fresh=True)
        assert table["error"][0] == ""
        assert table["without_fridges_final_hz"][0] == pytest.approx(50 + sign / 10)


POLICY = """
import my_helper
from coldloop.control import Policy

class Mine(Policy):
    def decide(self, snapshot):
        return my_helper.decisions()
"""


@pytest.mark.parametrize(
    ("helper", "error"),
    [
        ("def decisions(): return ()", ""),
        (
            "def decisions(): return __import__('my_' + 'secret').NONE",
            "a worker lacks the module 'my_secret'; install it on every worker",
        ),
    ],
    ids=["travels", "missing"],
)
@pytest.mark.slow
def test_a_policys_helper_travels_or_is_named(elsewhere, own_folder, small_trial, helper, error):
    (own_folder / "my_policy.py").write_text(POLICY)
    (own_folder / "my_helper.py").write_text(helper)
    (own_folder / "my_secret.py").write_text("NONE = ()")
    policy = plugins.class_or_name("my_policy.py:Mine")
    table = sweep("syslab", small_trial, policy=policy, scheduler=elsewhere)
    assert list(table["error"]) == [error]


CONTROLLER = """
from my_law import never
from coldloop.fleet.controller import Controller

class Off(Controller):
    switch = staticmethod(never)

    def orders(self, request, door_duty):
        return {"unused": 0.0}
"""


@pytest.mark.slow
def test_a_controllers_helper_travels_with_each_shard(elsewhere, own_folder):
    (own_folder / "my_controller.py").write_text(CONTROLLER)
    (own_folder / "my_law.py").write_text("def never(block, i, order, bits): return False")
    controller = plugins.class_or_name("my_controller.py:Off")
    fleet = {"devices": 2 * BATCH, "hours": 0.02}
    table = sweep("tindemans", fleet, controller=controller, scheduler=elsewhere)
    assert table[["error", "starts_per_day"]].values.tolist() == [["", 0]]
