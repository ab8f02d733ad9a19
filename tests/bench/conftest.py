import asyncio
from types import SimpleNamespace

import pytest

from coldloop import plugins
from tests.bench.support import BenchDriver, ReadOnlyDriver, World
from tests.drivers.virtual_time import JumpingLoop


@pytest.fixture
def install(monkeypatch):
    """Gives a function that makes a driver the one for a scheme, during this test."""

    def install(scheme, driver):
        entry_point = SimpleNamespace(load=lambda: driver)
        monkeypatch.setitem(plugins.installed("drivers"), scheme, entry_point)

    return install


@pytest.fixture
def world(install, monkeypatch):
    """The devices at test:// addresses. Commands run on the virtual clock, so waits are free."""

    def new_runner(virtual=True):
        return asyncio.Runner(loop_factory=JumpingLoop)

    def run_virtually(work):
        with new_runner() as runner:
            return runner.run(work)

    monkeypatch.setattr(asyncio, "run", run_virtually)
    monkeypatch.setattr("coldloop.trial.run.new_runner", new_runner)
    monkeypatch.setattr(ReadOnlyDriver, "world", World(), raising=False)
    install("test", BenchDriver)
    return ReadOnlyDriver.world


@pytest.fixture
def site(tmp_path):
    """Gives a function that writes a site file from its parts, and returns the path."""

    def write(*parts, name="site.toml"):
        (tmp_path / name).write_text("".join(parts), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def check(cli):
    """Gives a function that runs `check --json`, and returns the devices' findings by name."""

    def run(path, *arguments, status=0):
        report = cli("check", path, "--json", *arguments, status=status).json
        assert report["passed"] == (status == 0)
        return {device["name"]: device for device in report["devices"]}

    return run
