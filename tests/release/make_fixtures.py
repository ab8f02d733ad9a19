"""Make the fixtures of a release, and note what the release itself makes of them.

The releases are 0.1 (4708954), in this folder, and 0.2 (bd4fd2c), in 0.2/. The checkout's version
decides which is made.

    mkdir ../release && git archive bd4fd2c | tar -x -C ../release
    python -m tests.release.make_fixtures ../release              # expected/, from stored/
    python -m tests.release.make_fixtures ../release 0.2/records  # one file of expected/
    python -m tests.release.make_fixtures ../release --stored     # both folders anew

    user/       configs, profiles and plugins, as a user writes them
    stored/     what the release wrote: records, state, sweeps, a study and a fitted fleet, with
                its bundled configs and profiles, and the synthetic logs that they were made from
    expected/   what each use in catalogue.py returns under the release

Never edit stored/ or expected/ to make a test pass, and never run this on a later checkout. To pin
more, add a use and run this on the release again. It needs the dev extra and mosquitto.
`--stored` takes a few minutes, and gives other bytes each time: the bench runs on the wall clock.
"""

import argparse
import contextlib
import getpass
import json
import lzma
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from tests.release import support
from tests.release.support import FIRST, SECOND, Background, Commands

_WIDTH = 100


def _release():
    """The release whose code this process runs."""
    version = os.environ[support.RELEASE_MARK]
    (release,) = (one for one in (FIRST, SECOND) if one.version == version)
    return release


def release_environment(checkout, scratch):
    """The version and the entry points would otherwise be those of the installed coldloop."""
    project = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    groups = {"console_scripts": project["scripts"], **project["entry-points"]}
    support.write_distribution(scratch / "metadata", project["version"], groups)
    folders = (scratch / "metadata", checkout / "src", checkout / "drivers", support.ROOT)
    own_caches = {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(scratch / "numba")}
    return own_caches | {support.RELEASE_MARK: project["version"]} | support.environment(*folders)


def make_stored(checkout):
    shutil.rmtree(_release().stored, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        support.copy_inputs(scratch, _release())
        os.environ["COLDLOOP_STATE_DIR"] = str(Path(scratch, "state"))
        _copy_bundled(checkout)
        _keep_record("configs/trial.toml", "simulated")
        if _release() is FIRST:
            _write_logs()
            _run_study_and_fit()
        else:
            _keep_record("configs/trial-on-a-grid.toml", "grid")
        _run_half_sweeps()
        _run_bench()
        _refuse_traces([scratch, str(checkout), str(support.ROOT)])


def _keep(source, name):
    """Store a file, and pack it unless it is a short text."""
    content = Path(source).read_bytes()
    target = _release().stored / name
    target.parent.mkdir(parents=True, exist_ok=True)
    if len(content) > 10_000 or b"\0" in content:
        packed = lzma.compress(content, preset=9 | lzma.PRESET_EXTREME)
        target.with_name(f"{target.name}.xz").write_bytes(packed)
    else:
        target.write_bytes(content)


def _keep_folder(folder, name):
    for path in Path(folder).rglob("*"):
        if path.is_file():
            _keep(path, Path(name, path.relative_to(folder)))


def _copy_bundled(checkout):
    commands = Commands()
    Path("bundled").mkdir()
    for config in commands.run("init", "--list")["configs"]:
        copy = Path(commands.run("init", config["name"], "bundled")["config"])
        assert copy.read_bytes() == (checkout / "lab_configs" / copy.name).read_bytes()
    _keep_folder("bundled", "bundled")
    for folder in checkout.glob("drivers/*/*/profiles"):
        _keep_folder(folder, f"bundled-profiles/{folder.parent.name}")


def _write_logs():
    Path("logs").mkdir()
    time_s = np.arange(0, 4 * 3600, 20)
    fridges = {"time": pd.Timestamp("2024-03-14") + pd.to_timedelta(time_s, unit="s")}
    for name, power_w, run_s, rest_s in (("kitchen", 90, 900, 1500), ("cellar", 130, 1200, 840)):
        phase_s = time_s % (run_s + rest_s)
        temperature_c = np.interp(phase_s, [0, run_s, run_s + rest_s], [6.5, 2.5, 6.5])
        fridges[f"{name}_power_w"] = np.where(phase_s < run_s, power_w, 1)
        fridges[f"{name}_temperature_c"] = temperature_c.round(2)
    pd.DataFrame(fridges).to_csv("logs/fridges.csv", index=False)

    time_s = np.arange(240)
    ripple_hz = 0.02 * np.sin(2 * np.pi * time_s / 60)
    event_hz = np.interp(time_s, [20, 40, 200], [50, 49.1, 50.05])
    for name, level_hz in (("calm", 50), ("biased", 50.02), ("event", event_hz)):
        time = pd.Timestamp("2024-03-14 02:45") + pd.to_timedelta(time_s, unit="s")
        frame = pd.DataFrame({"time": time, "frequency_hz": (level_hz + ripple_hz).round(3)})
        frame.to_csv(f"logs/{name}.csv", index=False)
    Path("logs/request.csv").write_text("time_s,request_w\n0,0\n30,100\n60,150\n90,0\n")
    _keep_folder("logs", "logs")


def _keep_record(config, name):
    (trial,) = Commands().run("run", config, "--no-report", "--out", "out")["trials"]
    assert trial["steps"], f"{config} shed nothing"
    _keep_folder(trial["run_dir"], f"records/{name}")


def _run_study_and_fit():
    commands = Commands()
    study = commands.run("simulate", "configs/study.toml", "--hours", 0.05, "--out", "out")
    for name in ("study.toml", "series.csv"):
        _keep(Path(study["report"]).with_name(name), f"study/{name}")
    for path in map(Path, commands.run("replay", "logs/fridges.csv", "--out", "out")["files"]):
        if path.suffix == ".toml":
            _keep(path, f"fitted/{path.name}")


def _run_half_sweeps():
    """An interrupted sweep leaves the config of every case, and the results of some."""
    for name in ("sweep-of-studies", "sweep-of-trials"):
        command = [sys.executable, "-m", "coldloop", "sweep", f"configs/{name}.toml", "--out", name]
        printed = subprocess.check_output([*command, "--json"], env=support.environment("plugins"))
        cases = json.loads(printed)["cases"]
        for case in cases[len(cases) // 2 :]:
            Path(case["config"]).with_suffix(".json").unlink()
            Path(case["config"]).with_suffix(".csv").unlink(missing_ok=True)
        _keep_folder(f"{name}/sweep-cases", f"{name}/sweep-cases")


def _run_bench():
    """One armed run learns the models and ends. The next is killed while a fridge is off."""
    import coldloop

    def has_shed():
        for run_dir in Path("killed").glob("*"):
            with contextlib.suppress(coldloop.InputError):
                commands = coldloop.open_run(run_dir).frame("commands")
                return len(commands.query("command == 'off' and outcome == 'confirmed'"))
        return 0

    with Background("emulate", "configs/bench.toml", "--json") as lab:
        site = shutil.copy(json.loads(lab.line_with('"endpoints"'))["site_file"], "site.toml")
        (armed,) = Commands().run("run", site, "--arm", "--no-report", "--out", "armed")["trials"]
        assert armed["steps"], "the armed run shed nothing; try again"
        with Background("run", site, "--arm", "--out", "killed") as run:
            support.wait_for(has_shed, "a fridge to be shed")
            run.process.kill()
            run.process.wait()
    (killed,) = Path("killed").iterdir()
    assert (killed / "run.sqlite-wal").stat().st_size
    _keep(site, "site.toml")
    _keep_folder(armed["run_dir"], "records/armed")
    _keep_folder(killed, "records/killed")
    _keep_folder("state", "state")


def _refuse_traces(folders):
    """No fixture may tell where it was made, also not in a page that SQLite has freed."""
    words = [*folders, tempfile.gettempdir() + os.sep, str(Path.home()) + os.sep]
    words += [socket.gethostname(), getpass.getuser()]
    pattern = "|".join(rf"(?<![a-z]){re.escape(word)}" for word in words).encode()
    for path in [*_release().stored.rglob("*"), *_release().expected.glob("*")]:
        if path.is_file():
            content = path.read_bytes()
            if path.suffix == ".xz":
                content = lzma.decompress(content)
            trace = re.search(pattern, content)
            assert not trace, f"{path} holds {trace[0]}"


def make_expected(checkout, names):
    from tests.release import catalogue

    def observe(use):
        print(use, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            return catalogue.observe(use, Path(scratch).resolve())

    own = catalogue.expected_of(_release())
    _release().expected.mkdir(exist_ok=True)
    for name in names or own:
        assert name in own, f"this release has no {name}; choose from {', '.join(own)}"
        found = catalogue.surface(observe) if name == catalogue.SURFACE else observe(name)
        support.expected_path(name).write_text(_readable(found) + "\n", encoding="utf-8")
    _refuse_traces([str(checkout), str(support.ROOT)])
    if not names:
        _check_every_key_is_given(checkout)


def _readable(value, indent=0, taken=0):
    """JSON in which whatever fits on one line stays on one."""
    text = json.dumps(value, ensure_ascii=False)
    if indent + taken + len(text) < _WIDTH or not isinstance(value, dict | list):
        return text
    lines = []
    if isinstance(value, dict):
        for key, item in value.items():
            label = f"{json.dumps(key, ensure_ascii=False)}: "
            lines.append(label + _readable(item, indent + 1, len(label)))
    else:
        lines = [_readable(item, indent + 1) for item in value]
    body = ",\n".join(" " * (indent + 1) + line for line in lines)
    return f"{text[0]}\n{body}\n{' ' * indent}{text[-1]}"


def _check_every_key_is_given(checkout):
    """Each key in the release's reference must stand in one of the user's configs."""
    given = set()
    for path in [*FIRST.user.glob("configs/*.toml"), *_release().user.glob("configs/*.toml")]:
        table = tomllib.loads(path.read_text(encoding="utf-8"))
        given |= {key.replace("[]", "") for key in support.key_paths(table)}
    examples = {"A device": "meter.", "An emulated device": "lab.wire.meter.", "A log": "signal."}
    prefix = ""
    for line in (checkout / "docs/config.md").read_text(encoding="utf-8").splitlines():
        if heading := re.fullmatch(r"#+ `\[+(.+?)\]+`.*", line):
            prefix = f"{heading[1]}."
        elif line.startswith("#"):
            prefix = examples.get(line.lstrip("# "), "")
        elif row := re.match(r"\| `(\w+)` \|", line):
            assert prefix + row[1] in given, f"no config in user/ gives {prefix}{row[1]}"


def main():
    parser = argparse.ArgumentParser(description="Make the fixtures of the release.")
    parser.add_argument("checkout", type=Path, help="a checkout of the release")
    parser.add_argument("names", nargs="*", help="uses of catalogue.py; by default all")
    parser.add_argument("--stored", action="store_true", help="make stored/ anew too")
    arguments = parser.parse_args()
    checkout = arguments.checkout.resolve()

    import coldloop

    if not Path(coldloop.__file__).is_relative_to(checkout / "src"):
        if not (checkout / "src/coldloop/__init__.py").is_file():
            parser.error(f"{checkout} is no checkout of coldloop")
        with tempfile.TemporaryDirectory() as scratch:
            command = [sys.executable, "-m", __spec__.name, *sys.argv[1:]]
            sys.exit(subprocess.call(command, env=release_environment(checkout, Path(scratch))))
    if arguments.stored:
        make_stored(checkout)
    make_expected(checkout, arguments.names)


if __name__ == "__main__":
    main()
