import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import coldloop
from coldloop.cli.main import COMMANDS, app
from coldloop.toml import read_toml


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


@pytest.mark.parametrize(
    "arguments",
    [("run", "syslab", "--fridges"), ("simulate", "vrettos", "--frequency"), ("report",)],
)
def test_a_pattern_that_the_shell_expanded_is_explained(cli, arguments):
    message = cli(*arguments, "a.csv", "b.csv", "c.csv", status=2).stderr
    assert "b.csv and 1 more" in message
    assert "in quotes" in message


def test_a_printed_command_can_be_pasted(cli):
    printed = cli("init", "syslab", "my bench [1].toml").stdout.partition("then: ")[2]
    assert shlex.split(printed) == ["coldloop", "run", "my bench [1].toml"]


def test_a_folder_of_runs_is_answered_with_its_newest(cli, tmp_path):
    for name in ("20260101-a", "20260102-b"):
        (tmp_path / "logs" / name).mkdir(parents=True)
        (tmp_path / "logs" / name / "run.sqlite").touch()
    assert "such as logs/20260102-b" in cli("report", "logs", status=2).stderr


def test_nobody_is_sent_to_pair_on_a_link_that_is_not_there(cli):
    assert "pairing mode" not in cli("pair", "syslab", status=2).stderr


@pytest.mark.parametrize(
    "arguments", [("run", "syslab", "--speed", 0), ("simulate", "vrettos", "--set", "devices=0")]
)
def test_a_file_is_not_blamed_for_a_flag(cli, arguments):
    assert re.match(r"error: (speed|devices): should be", cli(*arguments, status=2).stderr)


@pytest.mark.parametrize(("text", "warned"), [('description = "K\xfchl"', 1), ("# 5 \xb0C", 0)])
def test_a_guessed_encoding_is_told_once_if_a_value_depends_on_it(tmp_path, caplog, text, warned):
    (tmp_path / "mine.toml").write_bytes(text.encode("cp1252"))
    assert read_toml(tmp_path / "mine.toml") == read_toml(tmp_path / "mine.toml")
    assert caplog.text.count("read as cp1252") == warned


def test_what_an_own_class_prints_stays_out_of_the_json(cli, tmp_path):
    (tmp_path / "noisy.py").write_text(
        "from coldloop.control import Policy\n"
        "class Noisy(Policy):\n"
        "    learns_in_observation = False\n"
        "    def decide(self, snapshot):\n"
        "        print('thinking')\n"
        "        return []\n"
    )
    short = ["lab.fleet.count=1", "script.disturb_at_s=0", "script.control_at_s=1"]
    short += ["script.control_for_s=1", "script.settle_s=0"]
    settings = [f"--set={one}" for one in short]
    done = cli("run", "syslab", "--policy=noisy.py:Noisy", "--json", "--no-report", *settings)
    assert len(done.json["trials"]) == 1
    assert "thinking" in done.stderr
