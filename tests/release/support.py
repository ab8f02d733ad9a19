"""Using coldloop as a user does, and turning what it gives into JSON values."""

import contextlib
import csv
import hashlib
import json
import lzma
import math
import os
import shutil
import subprocess
import sys
import time
from importlib.metadata import entry_points
from pathlib import Path

from typer.testing import CliRunner

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
RELEASE_MARK = "TESTS_RUN_THE_RELEASE"
"""The environment variable in which make_fixtures.py gives the version of the running release."""
PATIENCE_S = 120


class Release:
    """A pinned release, whose folder holds user/, stored/ and expected/."""

    def __init__(self, version, folder):
        self.version = version
        self.user = folder / "user"
        self.stored = folder / "stored"
        self.expected = folder / "expected"


FIRST = Release("0.1.0", HERE)
SECOND = Release("0.2.0", HERE / "0.2")


def release_of(use):
    """The release on whose files a use works: `records` on the first's, `0.2/records` on 0.2's."""
    return SECOND if use.startswith("0.2/") else FIRST


def copy_inputs(folder, release):
    """What the user wrote. A later release's files are laid over those of the first."""
    shutil.copytree(FIRST.user, folder, dirs_exist_ok=True)
    if release is not FIRST:
        shutil.copytree(release.user, folder, dirs_exist_ok=True)


def unpack(folder, release=FIRST):
    """Copy all that the user has into a folder, so that no test can change the originals."""
    copy_inputs(folder, release)
    shutil.copytree(FIRST.stored / "logs", folder / "logs", dirs_exist_ok=True)
    shutil.copytree(release.stored, folder, dirs_exist_ok=True)
    for packed in folder.rglob("*.xz"):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
        packed.unlink()


def expected_path(use):
    return release_of(use).expected / f"{Path(use).name}.json"


def expected(use):
    return json.loads(expected_path(use).read_text(encoding="utf-8"))


def program():
    (script,) = entry_points(group="console_scripts", name="coldloop")
    return script.load()


class Commands:
    """Runs commands with --json, and notes the keys that each has printed."""

    def __init__(self):
        self.keys = {}

    def run(self, command, *arguments, label=None, statuses=(0,)):
        words = [command, *map(str, arguments), "--json"]
        result = CliRunner().invoke(program(), words, catch_exceptions=False)
        assert result.exit_code in statuses, f"coldloop {' '.join(words)}\n{result.output}"
        return self.note(label or command, json.loads(result.stdout))

    def note(self, label, printed):
        known = self.keys.get(label, {"has": []})["has"]
        self.keys[label] = {"has": sorted({*known, *key_paths(printed)})}
        return printed


def key_paths(value, prefix=""):
    """The keys of a JSON value at every depth, as `trials[].steps[].time_s`."""
    paths = set()
    if isinstance(value, dict):
        for key, item in value.items():
            path = f"{prefix}.{key}" if prefix else key
            paths |= {path, *key_paths(item, path)}
    elif isinstance(value, list):
        for item in value:
            paths |= key_paths(item, f"{prefix}[]")
    return paths


def environment(*import_folders):
    """For a process that imports from these folders first, and otherwise as this one does."""
    folders = [str(Path(folder).resolve()) for folder in import_folders]
    if "PYTHONPATH" in os.environ:
        folders.append(os.environ["PYTHONPATH"])
    return os.environ | {"PYTHONPATH": os.pathsep.join(folders)}


def write_distribution(folder, version, groups):
    """Make `folder`, when it is first on the path, decide coldloop's version and entry points."""
    info = Path(folder, f"coldloop-{version}.dist-info")
    info.mkdir(parents=True, exist_ok=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: coldloop\nVersion: {version}\n")
    lines = []
    for group, points in groups.items():
        lines.append(f"[{group}]")
        lines += [f"{name} = {target}" for name, target in points.items()]
    (info / "entry_points.txt").write_text("\n".join(lines) + "\n")


class Background:
    """A command in a process of its own, with its output in a file."""

    def __init__(self, *arguments):
        self._log = Path(f"{arguments[0]}-{time.monotonic_ns()}.txt").resolve()
        command = [sys.executable, "-m", "coldloop", *map(str, arguments)]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        self.process.kill()
        self.process.wait()

    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def line_with(self, text):
        def find():
            ended = self.process.poll() is not None
            output = self.output()
            for line in output.splitlines(keepends=True):
                if text in line and line.endswith("\n"):
                    return line
            assert not ended, f"it ended before it printed {text!r}:\n{output}"
            return None

        return wait_for(find, f"a line with {text!r}")


def wait_for(find, what):
    deadline_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline_s:
        if found := find():
            return found
        time.sleep(0.05)
    raise AssertionError(f"waited in vain for {what}")


def plain(value):
    """A value as JSON has it. NaN becomes null, and a path loses the working directory."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, str):
        return value.replace(f"{Path.cwd()}{os.sep}", "")
    return value


def digest(values):
    text = json.dumps(plain(list(values)), default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def frame_digests(frame):
    """Exact, so only for values that were read from a file and not worked out."""
    return {
        "rows": len(frame),
        "in order": list(frame.columns),
        "digests": {name: digest(frame[name]) for name in frame.columns},
    }


def read_csv(path):
    """The cells of each column, as text."""
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    return {name: [row[number] for row in rows] for number, name in enumerate(header)}


def files_in(folder):
    """The names of the files that a command wrote, with the columns of its tables."""
    found = {}
    for path in sorted(Path(folder).iterdir()):
        if path.suffix == ".csv":
            found[path.name] = {"in order": list(read_csv(path))}
        elif path.is_file():
            found[path.name] = {}
    return found


def declared_delays():
    """Overrides that tell the controller each simulated restart delay, as 0.1 did unasked.

    Without them it allows 900 s, which is longer than the small fridges of these trials can rest.
    """
    if os.environ.get(RELEASE_MARK) == FIRST.version:
        return {}
    return {"lab.fleet.declare_restart_delays": True}


def trial_outline(trial):
    """What `comparison.assert_trial_is_like` needs of a trial's result and its record."""
    import coldloop

    decisions = coldloop.open_run(trial.run_dir).frame("decisions")
    actions = list(decisions.query("verdict != 'refused'")["action"])
    names = ("seed", "restore_time_s", "nadir_hz", "overshoot_hz", "overrides")
    names += ("temperature_violations", "lockout_violations")
    return {name: getattr(trial, name) for name in names} | {
        "sheds": actions.count("shed"),
        "unreleased": trial.unreleased,
        "first step": [[step.response_time_s, step.reduction_w] for step in trial.steps[:1]],
    }


def numbers_in(table):
    """A study's summary or a sweep's row, without its text and the time that it took."""
    return {
        key: value
        for key, value in table.items()
        if key != "simulation_s" and not isinstance(value, str)
    }
