import json
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
NO_SHARED = "needs the recordings in ../shared, which are not part of the repository"
"""The one reason for which a test may skip in CI."""


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


def _fail_a_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true" and NO_SHARED not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"CI allows no skip: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def own_state_dir(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("COLDLOOP_STATE_DIR", str(tmp_path_factory.mktemp("state")))


@pytest.fixture(scope="session")
def shared():
    """The folder of recordings and reference values beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip(NO_SHARED)
    return SHARED


@pytest.fixture(scope="session")
def small_trial(tmp_path_factory):
    """A finished `syslab` trial with the settings SMALL, for every test that only reads one."""
    import coldloop
    from tests.trial.support import SMALL

    return coldloop.run("syslab", SMALL, out=tmp_path_factory.mktemp("small"))[0]


@pytest.fixture(scope="session")
def program():
    """Gives a system program's path, or skips the test."""

    def find(name):
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
        return path or pytest.skip(f"needs the program {name}")

    return find


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in a scratch folder and checks its exit status. --json fills `.json`."""
    from coldloop.cli.main import app

    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        if "--json" in arguments and result.stdout:
            result.json = json.loads(result.stdout)
        return result

    return invoke
