"""A policy that is written in a cell of a real Jupyter kernel, run there, and interrupted."""

import json
import sys

import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec

import coldloop
from tests.trial.support import SMALL

PATIENCE_S = 120

POLICY_CELL = """
import numpy as np
import coldloop
from coldloop.control import Action, Decision, Policy

class ShedAll(Policy):
    def decide(self, snapshot):
        for fridge in np.flatnonzero(snapshot.can_shed):
            yield Decision(fridge, Action.SHED, "written in a cell")
"""

# The trial stands still, with a fridge off, until the interrupt has been handled.
INTERRUPTED_CELL = """
import threading

class Waiting(ShedAll):
    def decide(self, snapshot):
        if snapshot.confirmed_off.any() and not stopped.is_set():
            print("a fridge is off", flush=True)
            stopped.wait(120)
        return super().decide(snapshot)

from coldloop.bench.operator import Operator
stopped, stop = threading.Event(), Operator.stop
Operator.stop = lambda self, reason: (stop(self, reason), stopped.set())
(trial,) = coldloop.run("syslab", overrides, policy=Waiting)
"""


class ThisPython(KernelManager):
    """Whatever kernels the user has installed, the test needs the one that has coldloop."""

    @property
    def kernel_spec(self):
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python")


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """Gives a function that runs a cell and returns what it shows, by media type."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    manager = ThisPython(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    manager.start_kernel(cwd=tmp_path)
    client = manager.client()

    def run(code, interrupt_at=None):
        shown = {}

        def hear(message):
            content = message["content"]
            shown.update(content.get("data", {}))
            if interrupt_at and interrupt_at in content.get("text", ""):
                manager.interrupt_kernel()

        reply = client.execute_interactive(code, timeout=PATIENCE_S, output_hook=hear)["content"]
        assert reply["status"] == "ok", "\n".join(reply.get("traceback", []))
        return shown

    try:
        client.start_channels()
        client.wait_for_ready(timeout=PATIENCE_S)
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_a_policy_from_a_cell_runs_and_an_interrupt_releases_its_fridges(cell, tmp_path):
    cell(POLICY_CELL)
    cell(f"overrides = {SMALL | {'lab.fleet.count': 6, 'script.control_for_s': 60}!r}")
    shown = cell('results = coldloop.run("syslab", overrides, policy=ShedAll)\nresults')
    assert "restore_time_s</th>" in shown["text/html"]
    assert cell("len(results[0].steps) > 0")["text/plain"] == "True"

    cell(POLICY_CELL)  # as when a cell is edited and run again
    assert cell("coldloop.replay(results[0].run_dir, policy=ShedAll).identical") == {
        "text/plain": "True"
    }

    cell(INTERRUPTED_CELL, interrupt_at="a fridge is off")
    code = "import json; json.dumps([trial.stopped_by, trial.unreleased, str(trial.run_dir)])"
    stopped_by, unreleased, run_dir = json.loads(cell(code)["text/plain"].strip("'"))
    assert (stopped_by, unreleased) == ("SIGINT", [])
    truth = coldloop.open_run(tmp_path / run_dir).frame("truth")
    assert not truth["powered"].all()
    assert truth.groupby("fridge")["powered"].last().all()
