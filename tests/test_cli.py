import subprocess
import sys

import pytest

import coldloop
from coldloop.cli.main import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(cli, command):
    assert f"coldloop {command} " in cli(command, "--help").stdout.partition("Example")[2]


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "coldloop", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "pandas", "numpy", "pydantic", "matplotlib"}


@pytest.mark.parametrize("name", coldloop.__all__)
def test_each_public_name_is_there_and_documented(name):
    assert getattr(coldloop, name).__doc__
