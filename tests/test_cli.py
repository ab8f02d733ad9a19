import re
import subprocess
import sys
from pathlib import Path

import pytest

import coldloop
from coldloop.cli.main import COMMANDS, app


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


def test_help_gives_each_commands_whole_summary(cli):
    listing = " ".join(cli("--help").stdout.partition("Commands:")[2].split())
    for command in app.registered_commands:
        assert command.callback.__doc__.partition("\n")[0] in listing


def test_the_api_page_names_all_that_is_public():
    page = (Path(__file__).parents[1] / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in coldloop.__all__ if not re.search(rf"\b{name}[`(]", page)] == []
