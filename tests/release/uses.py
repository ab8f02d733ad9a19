"""What users do with coldloop. The release and the present code run the very same functions.

Each function starts in a fresh copy of the user's files, and returns what it saw. Its entries
`json keys` and `returned` belong to the public surface. Only public names may be used here.
The one difference between 0.1 and later code is `support.declared_delays`.
"""

import asyncio
import contextlib
import hashlib
import html
import json
import re
import shutil
import subprocess
import sys
import time
import tomllib
from importlib.metadata import distribution, entry_points
from pathlib import Path
from unittest import mock

import pandas as pd

import coldloop
from coldloop.devices import Address, Clock, Device, Role
from tests.release import support, surface
from tests.release.page import Page
from tests.release.support import Background, Commands, declared_delays, numbers_in, plain

RECORDS = ("simulated", "armed", "killed")
PLAYED = ("simulated", "killed")
TABLES = ("readings", "cycles", "decisions", "commands", "events", "gauges", "truth")
POLICIES = ("syslab", "adaptive", "reserve", "tindemans", "vrettos")
CONTROLLERS = (
    *("thermostat", "short", "tindemans", "vrettos", "vrettos-calibrated"),
    *("simple-1", "simple-2", "ziras", "static"),
)
TRIAL = "configs/trial.toml"
STUDY = "configs/study.toml"


def names_and_commands():
    commands = Commands()
    listed = commands.run("init", "--list", label="init --list")["configs"]
    commands.run("init", "syslab", "copy.toml")
    return {
        "names": surface.names(),
        "commands": surface.commands(),
        "entry points": surface.entry_point_names(),
        "plug-in settings": surface.plugin_settings(),
        "bundled configs": {config["name"]: config["command"] for config in listed},
        "json keys": commands.keys,
    }


def undrawn():
    """Rendering its plots is most of a replay's time. `field_logs` renders those of one."""
    return mock.patch("matplotlib.figure.Figure.savefig")


# Run records


def records():
    commands = Commands()
    found = {name: whole_record(Path("records", name), commands) for name in RECORDS}
    record = coldloop.open_run("records/simulated")
    with undrawn():
        changed = commands.run("replay", "records/armed", "--policy", "adaptive")
        never_shedding = coldloop.replay("records/killed", {"policy.syslab.trigger_below_hz": 2})
    found["another policy"] = {key: changed[key] for key in ("identical", "changed")}
    found["returned"] = {"open_run()": surface.handed(record, leave_out=("path", "rows", "tables"))}
    found["returned"]["replay().differences[]"] = surface.handed(never_shedding.differences[0])
    return found | {"json keys": commands.keys}


def whole_record(run_dir, commands):
    record = coldloop.open_run(run_dir)
    series = {}
    for quantity in ("frequency", "power", "temperature", "relay"):
        by_device = record.series(quantity)
        series[quantity] = {name: support.digest(by_device[name].items()) for name in by_device}
    with undrawn():
        replay = commands.run("replay", run_dir, statuses=(0, 1))
    return {
        "meta": record.meta,
        "has ending": "ending" in record.meta,
        "tables": {table: support.frame_digests(record.frame(table)) for table in TABLES},
        "series": series,
        "report": _report_figures(commands.run("report", run_dir)["report"]),
        "export": _exported(run_dir, commands, record.meta),
        "scores": {
            key: replay[key] for key in ("prediction_error_pct", "baseline_error_pct", "fridges")
        },
    }


def _report_figures(path):
    """The numbers with units in a report's text. Its wording and its markup may change."""
    page = Path(path).read_text(encoding="utf-8")
    text = re.sub(r"<(style|svg)\b.*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL)
    figures = re.findall(r"-?\d[\d.,]*\s(?:Hz|W|s|°C)\b", html.unescape(text))
    return {"has": sorted(set(figures)), "has plots": "<img" in page or "<svg" in page}


def _exported(run_dir, commands, meta):
    found = {}
    for kind in ("csv", "parquet"):
        for path in map(Path, commands.run("export", run_dir, "--format", kind)["files"]):
            if path.suffix == ".csv":
                found[path.name] = support.frame_digests(pd.DataFrame(support.read_csv(path)))
            elif path.suffix == ".parquet":
                found[path.name] = support.frame_digests(pd.read_parquet(path))
            elif path.name == "meta.json":
                found[path.name] = {"is the meta": json.loads(path.read_bytes()) == meta}
    return found


def player():
    with contextlib.ExitStack() as stack:
        started = {}
        for name in PLAYED:
            arguments = (f"records/{name}", "--dashboard", "--port", 0, "--out", name)
            started[name] = stack.enter_context(Background("replay", *arguments))
        return {name: _play_to_the_end(Page(command)) for name, command in started.items()}


def _play_to_the_end(page):
    def at_the_end(frame):
        replay = frame["replay"]
        return replay["position_s"] == replay["last_s"] and not replay["seeking"]

    orders = {
        "speed": page.order(action="speed", speed=100),
        "play": page.order(action="play"),
        "pause": page.order(action="pause"),
        "seek": page.order(action="seek", time_s=1e9),
    }
    frame = page.frame_when(
        lambda frame: at_the_end(frame) and frame["replay"]["paused"], "the end"
    )
    trial = frame["trial"]
    return {
        "metrics": page.metrics(),
        "orders": orders,
        "end": {
            "span_s": [frame["replay"]["first_s"], frame["replay"]["last_s"]],
            "last cycle": {key: trial[key] for key in ("time_s", "phase", "frequency_hz")},
            "fridges": {key: trial["fridges"][key] for key in ("name", "power_w")},
            "states": len(trial["fridges"]["state"]),
        },
    }


# Configs, profiles and plugins


def with_plugins():
    """Entry points are read once, so the user's plugins need a process of their own."""
    return in_own_process(print_with_plugins)


def in_own_process(function):
    """The JSON that a function prints, in a process that finds the user's plugins."""
    code = f"from {function.__module__} import {function.__name__} as use; use()"
    return _json_from([sys.executable, "-c", code], "plugins", support.ROOT)


def _json_from(command, *import_folders):
    environment = support.environment(*import_folders)
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def print_with_plugins():
    from my_controller import Nudge, NudgeSettings
    from my_plugins import HaltingController

    configs = configs_as_read()
    study, sample = HaltingController.handed
    own_policy = {"policy.name": "one-by-one", "policy.one-by-one.pause_s": 40}
    (trial,) = coldloop.run(TRIAL, own_policy | declared_delays())
    nudged = coldloop.simulate(STUDY, {"controller.name": "nudge"})
    found = {
        "configs": configs,
        "own policy": support.trial_outline(trial),
        "own controller": _study_figures(nudged),
        "returned": {
            "a controller's sample": surface.handed(sample),
            "a controller": surface.handed(Nudge(NudgeSettings(), study, sample)),
        },
    }
    print(json.dumps(plain(found)))


def configs_as_read():
    configs = {}
    for path in [*sorted(Path("bundled").glob("*.toml")), *sorted(Path("configs").glob("*.toml"))]:
        table = tomllib.loads(path.read_text(encoding="utf-8"))
        if table.get("kind", "trial") == "trial":
            configs[path.as_posix()] = _trial_as_read(path, table)
        elif table["kind"] == "study":
            configs[path.as_posix()] = _study_as_read(path)
    return configs


def _trial_as_read(path, table):
    """From the record of a run that halts in its first cycle. No real address is contacted."""
    devices = {name: table.get(name) for name in ("meter", "battery", "dump_load", "signal")}
    for number, fridge in enumerate(table.get("fridge", []), 1):
        for part in ("plug", "power_meter", "thermometer"):
            devices[f"fridge.{number}.{part}"] = fridge.get(part)
    overrides = {"policy.name": "halt"}
    for key, device in devices.items():
        if device and not device["address"].startswith("stand-in:"):
            overrides[f"{key}.address"] = f"stand-in://127.0.0.1?device={key}"
    out = Path("halted", path.stem)
    try:
        coldloop.run(path, overrides, out=out)
    except coldloop.ColdloopError as error:
        if "halted in the first cycle" not in str(error):
            raise
    (run_dir,) = out.iterdir()
    return coldloop.open_run(run_dir).meta["config"]


def _study_as_read(path):
    """As a controller is handed it. A sweep checks its controller before it simulates anything."""
    from my_plugins import Halted, HaltingController

    HaltingController.handed = None
    with contextlib.suppress(Halted):
        coldloop.sweep(path, {"controller.name": "halt"})
    study, _ = HaltingController.handed
    return study.model_dump(mode="json")


_ADDRESSES = {
    "modbus": "modbus://127.0.0.1:5020?unit=1",
    "zigbee": "deconz:///dev/absent?ieee=00:15:bc:00:00:00:00:01",
    "mqtt": "mqtt://127.0.0.1?topic=lab/device",
    "villas": "villas://127.0.0.1:12000?listen=12001&signal=0",
}


def profiles():
    """A driver's constructor reads the address and the profile, and does no I/O with the device."""
    found = {"by name": {}, "as files": {}, "addresses": {}}
    for path in sorted(Path("bundled-profiles").glob("*/*.toml")):
        protocol = path.parent.name
        role = tomllib.loads(path.read_text(encoding="utf-8"))["roles"][0]
        driver = _driver(_ADDRESSES[protocol], path.stem, role)
        found["by name"][f"{protocol} {path.stem}"] = {"has": sorted(driver.quantities("device"))}
        found["as files"][path.as_posix()] = _profile_as_read(protocol, path)
    for path in sorted(Path("profiles").glob("*.toml")):
        found["as files"][path.as_posix()] = _profile_as_read(path.stem.partition("-")[0], path)
    site = tomllib.loads(Path("bundled/bench-example.toml").read_text(encoding="utf-8"))
    devices = [("meter", site["meter"]), ("load", site["battery"]), ("load", site["dump_load"])]
    for fridge in site["fridge"]:
        devices += [("plug", fridge["plug"]), ("thermometer", fridge["thermometer"])]
    for role, device in devices:
        address = _driver(device["address"], device["profile"], role).devices["device"].address
        found["addresses"][device["address"]] = [address.link, dict(address.options)]
    return found


def _driver(address, profile, role):
    address = Address.parse(address)
    (point,) = entry_points(group="coldloop.drivers", name=address.scheme)
    device = Device("device", Role(role), address, profile, 10.0)

    async def make():
        return point.load()([device], Clock(), print, Path("driver-state"))

    return asyncio.run(make())


def _profile_as_read(protocol, path):
    found = {}
    for role in tomllib.loads(path.read_text(encoding="utf-8"))["roles"]:
        address = _ADDRESSES[protocol]
        if protocol == "modbus" and role == "plug":
            address += "&channel=1&contact=nc"
        driver = _driver(address, str(path), role)
        quantities = sorted(driver.quantities("device"))
        found[role] = {
            "resolutions": {str(one): driver.resolution("device", one) for one in quantities},
            "has a timer": role == "plug" and driver.has_timer("device"),
        }
    return found


def wire():
    commands = Commands()
    checked = commands.run("check", "configs/wire.toml")
    paired = commands.run("pair", "configs/wire.toml", "--seconds", 1)
    return {
        "passed": checked["passed"],
        "reads": {device["name"]: {"has": list(device["values"])} for device in checked["devices"]},
        "paired": sorted(device["role"] for device in paired["devices"]),
        "json keys": commands.keys,
    }


# The state directory


def bench():
    """Meet the models and the mark that the killed run left, on a bench like the one it had."""
    commands = Commands()
    with Background("emulate", "configs/bench.toml", "--json") as lab:
        served = commands.note("emulate", json.loads(lab.line_with('"endpoints"')))
        addresses = {endpoint["name"]: endpoint["address"] for endpoint in served["endpoints"]}
        site = _move_bench(addresses)
        found = _unarmed_run(site, "before")
        found["released"] = commands.run("release", site)
        _age_models(days=8)
        found["after the release, with old models"] = _unarmed_run(site, "after")["started with"]
        found["own profiles"] = _probe_with_own_profiles(addresses, commands)
    return found | {"json keys": commands.keys}


def _link_folder(link):
    """The release's name for a link's folder. Under any other, a user's state would be lost."""
    return f"{re.sub(r'[^A-Za-z0-9.]+', '-', link)}-{hashlib.sha256(link.encode()).hexdigest()[:8]}"


def _move_bench(addresses):
    """Emulators take any free port, so give the stored site file and state the new ports."""
    text = Path("site.toml").read_text(encoding="utf-8")
    site = tomllib.loads(text)
    stored = {name: site[name]["address"] for name in ("meter", "battery", "dump_load")}
    for fridge in site["fridge"]:
        for part in ("plug", "thermometer"):
            stored[f"{fridge['name']}.{part}"] = fridge[part]["address"]
    moves = {old: addresses[name] for name, old in stored.items()}

    def moved(text):
        return re.sub(r'\w+://[^" ]+', lambda match: moves[match[0]], text)

    plug = site["fridge"][0]["plug"]["address"]
    old_folder = Path("state", _link_folder(Address.parse(plug).link))
    folder = Path("state-dir", _link_folder(Address.parse(moves[plug]).link))
    shutil.copytree(old_folder, folder)
    models = folder / "models-1.json"
    models.write_text(moved(models.read_text(encoding="utf-8")), encoding="utf-8")
    _age_models(days=6)
    Path("moved.toml").write_text(moved(text), encoding="utf-8")
    return "moved.toml"


def _age_models(days):
    """Each model is stored after the time at which it was learnt, and is kept for a week."""
    (path,) = Path("state-dir").glob("*/models-1.json")
    original = next(Path("state").glob("*/models-1.json"))
    keys = json.loads(path.read_bytes())
    models = [model for _, model in json.loads(original.read_bytes()).values()]
    learnt_s = time.time() - days * 86400
    aged = {key: [learnt_s, model] for key, model in zip(keys, models, strict=True)}
    path.write_text(json.dumps(aged), encoding="utf-8")


def _unarmed_run(site, out):
    with Background("run", site, "--dashboard", "--port", 0, "--no-report", "--out", out) as run:
        page = Page(run)
        fridge = page.frame_when(bool, "a cycle")["trial"]["fridges"]["name"][0]
        routes = page.routes()
        routes["POST /control exclude"] = page.order(action="exclude", fridge=fridge, excluded=True)
        routes["POST /control stop"] = page.order(action="stop")
        run.process.wait(support.PATIENCE_S)
    (run_dir,) = Path(out).iterdir()
    record = coldloop.open_run(run_dir)
    warnings = record.frame("events").query("kind == 'warning'")["detail"]
    started_with = {
        "models": dict(sorted(record.meta["setup"]["learnt"].items())),
        "number of models": len(record.meta["setup"]["learnt"]),
        "told to release": any("coldloop release" in text for text in warnings),
    }
    config = json.loads(re.sub(r"127\.0\.0\.1:\d+", "HOST", json.dumps(record.meta["config"])))
    return {"started with": started_with, "site file": config, "routes": routes}


def _probe_with_own_profiles(addresses, commands):
    """Each profile scales its device's value, which shows that its keys are obeyed."""
    meter = commands.run("probe", addresses["meter"], "--profile", "profiles/modbus-scaled.toml")
    commands.run("probe", addresses["meter"], "--profile", "deif-mic2")
    thermometer = next(addresses[name] for name in addresses if name.endswith(".thermometer"))
    sensor = commands.run("probe", thermometer, "--profile", "profiles/mqtt-sensor.toml")
    return {
        "frequency_hz": round(meter["frequency_hz"]),
        "temperature is in tenths": 20 < sensor["temperature_c"] < 80,
    }


# Sweeps, studies and fitted fleets


def resumed_sweep(name="sweep-of-studies", release=support.FIRST):
    """A saved case counts only under the version that ran it, so the version is held back."""
    groups = {}
    for point in distribution("coldloop").entry_points:
        groups.setdefault(point.group, {})[point.name] = point.value
    support.write_distribution("same-version", release.version, groups)
    saved = list(Path(name, "sweep-cases").glob("*.json"))
    written_ns = [path.stat().st_mtime_ns for path in saved]
    arguments = [f"configs/{name}.toml", "--out", name, "--workers", "1"]
    command = [sys.executable, "-m", "coldloop", "sweep", *arguments, "--json"]
    commands = Commands()
    printed = commands.note(name.replace("-", " "), _json_from(command, "same-version", "plugins"))
    return {
        "statuses": [case["status"] for case in printed["cases"]],
        "saved cases are untouched": written_ns == [path.stat().st_mtime_ns for path in saved],
        "cases": [numbers_in(case) for case in printed["cases"]],
        "series": [
            _means(pd.read_csv(one["series"])) for one in printed["cases"] if "series" in one
        ],
        "files": support.files_in(Path(printed["csv"]).parent),
        "json keys": commands.keys,
    }


def upgraded_sweep():
    """A new version may run a saved case again, and must otherwise leave it as it is."""
    saved = sorted(Path("sweep-of-trials/sweep-cases").iterdir())
    table = coldloop.sweep("configs/sweep-of-trials.toml", out="sweep-of-trials", workers=1)
    commands = Commands()
    again = ("configs/sweep-of-trials.toml", "--out", "sweep-of-trials")
    printed = commands.run("sweep", *again, label="sweep of trials")
    saved_trials = {}
    for path in saved:
        if path.suffix == ".toml" and path.with_suffix(".json") in saved:
            (trial,) = coldloop.run(path, declared_delays())
            saved_trials[path.name] = support.trial_outline(trial)
    return {
        "cases": [numbers_in(case) for case in printed["cases"]],
        "statuses": list(table["status"]),
        "statuses of the next sweep": [case["status"] for case in printed["cases"]],
        "saved cases are still there": all(path.exists() for path in saved),
        "saved configs": saved_trials,
        "returned": {"sweep()": {"in order": list(table), "attrs": {"has": sorted(table.attrs)}}},
        "json keys": commands.keys,
    }


def bundled_sweeps():
    """With the bases beside them, and cut short."""
    short_trial = {"lab.fleet.count": 1, "script.observe_max_s": 60, "periods.cycle_s": 5}
    short_trial |= {"script.control_at_s": 0, "script.control_for_s": 10, "script.settle_s": 10}
    short_study = {"hours": 0.01, "precision": "double"}
    found = {}
    for name, overrides in (("sweep-syslab", short_trial), ("sweep-fleet-size", short_study)):
        table = coldloop.sweep(f"bundled/{name}.toml", overrides, workers=1)
        found[name] = table[[*table.attrs["varied"], "seed", "status"]].to_numpy()
    return found


def stored_study():
    commands = Commands()
    printed = commands.run("simulate", "study/study.toml")
    folder = Path(printed["report"]).parent
    stored, again = pd.read_csv("study/series.csv"), pd.read_csv(folder / "series.csv")
    largest = stored.astype(float).abs().max()
    errors = (again[stored.columns].astype(float) - stored.astype(float)).abs().max()
    return {
        "summary": numbers_in(printed),
        "rows": len(again),
        "columns that differ from the stored ones": list(stored.columns[errors > 1e-5 * largest]),
        "files": support.files_in(folder),
        "json keys": commands.keys,
    }


def fitted_fleet():
    (trial,) = coldloop.run("fitted/fitted-trial.toml", {"periods.cycle_s": 4} | declared_delays())
    record = coldloop.open_run(trial.run_dir)
    small = {"devices": 300, "hours": 0.1, "precision": "double"}
    study = coldloop.simulate("fitted/fitted-study.toml", small)
    return {
        "fleet": record.meta["config"]["lab"]["fleet"],
        "trial": support.trial_outline(trial),
        "study": _study_figures(study),
    }


def field_logs():
    commands = Commands()
    commands.run("inspect", "logs/fridges.csv")
    logs = "logs/fridges.csv", "--frequency", "logs/event.csv", "--set", "periods.cycle_s=5"
    printed = commands.run("replay", *logs, label="replay of logs")
    folder = Path(printed["report"]).parent
    with undrawn():
        replay = coldloop.replay(logs[0], {"periods.cycle_s": 5}, frequency="logs/event.csv")
    log = coldloop.read_log("logs/fridges.csv", coldloop.LogSettings(quantity="power"))
    fitted = {path.name: tomllib.loads(path.read_text()) for path in folder.glob("*.toml")}
    return {
        "fitted": dict(sorted(fitted.items())),
        "sheds": [[shed.fridge, shed.time_s, shed.duration_s] for shed in replay.sheds],
        "reserve_w": printed["reserve_w"],
        "files": support.files_in(folder),
        "returned": {
            "read_log()": surface.handed(log),
            "read_log().series[]": surface.handed(log.series[0], leave_out=("runs",)),
            "replay()": surface.handed(replay, leave_out=("as_dict", "headline", "tables")),
            "replay().sheds[]": surface.handed(replay.sheds[0]),
            "replay().fridges[]": surface.handed(replay.fridges[0]),
            "replay().reserve_w": surface.handed(replay.reserve_w),
            "replay().prediction_error_pct": surface.handed(replay.prediction_error_pct),
        },
        "json keys": commands.keys,
    }


# Results for a seed


# The thermometers are far worse than the guard is told, so a fridge passes its limit.
_VIOLATING = {
    "lab.fleet.count": 14,
    "lab.sensors.temperature_bias_c": 5,
    "guard.limit_c": 4.5,
    "guard.sensor_error_c": 0,
    "policy.syslab.step_w": 600,
}
_BUSY = {
    "lab.fleet.count": 14,
    "script.observe_max_s": 3600,
    "script.disturb_for_s": 400,
    "script.disturb_w": 400,
    "script.control_for_s": 900,
    "lab.island.droop_w_per_hz": 500,
    "policy.reserve.schedule": [{"at_s": 0, "share": 0.4}, {"at_s": 700, "share": 0}],
}


def _flags(overrides):
    return [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]


def policies():
    found, trials = {}, {}
    for policy in POLICIES:
        overrides = _BUSY | declared_delays() | {"policy.name": policy}
        trials[policy] = coldloop.run(TRIAL, overrides, trials=2 if policy == "syslab" else 1)
        found[policy] = [support.trial_outline(trial) for trial in trials[policy]]
    commands = Commands()
    commands.run("run", TRIAL, *_flags(declared_delays()), "--policy", "reserve", "--no-report")
    overrides = _VIOLATING | declared_delays()
    commands.run("run", TRIAL, *_flags(overrides), "--no-report", statuses=(1,))
    (violating,) = coldloop.run(TRIAL, overrides)
    returned = {
        "run()[]": surface.handed(trials["syslab"][0]),
        "run()[].steps[]": surface.handed(trials["syslab"][0].steps[0]),
        "run()[].violations[]": surface.handed(violating.violations[0]),
        "run()[].reserve": surface.handed(trials["reserve"][0].reserve),
    }
    return found | {"returned": returned, "json keys": commands.keys}


_GRID = {"grid.loss_at_s": 2, "hours": 0.035, "step_s": 0.5}


def controllers():
    comparison = coldloop.compare(STUDY, CONTROLLERS, {"controller.ziras.regression": False})
    found = {name: _study_figures(comparison.results[name]) for name in CONTROLLERS}
    regressed = coldloop.simulate(STUDY, {"controller.name": "ziras"}).series
    found["ziras's regression"] = _means(regressed[["estimated_on", "estimated_off"]])
    found["vrettos on a grid"] = _study_figures(coldloop.simulate(STUDY, _GRID))
    reference = {"signal.kind": "reference", "controller.name": "tindemans", "hours": 1}
    found["tindemans on a reference"] = _study_figures(coldloop.simulate(STUDY, reference))
    response = coldloop.respond(STUDY, [50.0] * 10 + [49.8] * 60, 1)
    found["a response"] = _means(response)
    result = comparison.results["vrettos"]
    found["returned"] = {
        "compare()": surface.handed(comparison),
        "compare().table": _columns(comparison.table),
        "simulate()": surface.handed(result),
        "simulate().series": _columns(result.series),
        "simulate().samples": _columns(result.samples),
        "respond()": _columns(response) | {"attrs": {"has": sorted(response.attrs)}},
    }
    return found


def _study_figures(result):
    return {"summary": numbers_in(result.summary), "means": _means(result.series)}


def _means(frame):
    return {"rows": len(frame), **frame.mean().to_dict()}


def _columns(frame):
    return {"index": frame.index.name, "in order": list(frame.columns)}


def other_commands():
    commands = Commands()
    commands.run("compare", STUDY, "--controller", "short", "--hours", 0.02)
    commands.run("simulate", STUDY, *_flags(_GRID), label="simulate with a grid")

    # The grid is too light for any step, so each search of the delay map ends at once.
    hopeless = _GRID | {"devices": 20, "grid.base_w": 1e9, "controller.name": "thermostat"}
    hopeless |= {"grid.fleet_share": 1, "grid.damping_w_per_hz": 0}
    delays = coldloop.delay_map(STUDY, hopeless, inertias_s=[2], ramps_s=[0])
    commands.run("simulate", STUDY, "--delay-map", *_flags(hopeless), label="simulate --delay-map")

    product = "--product", "nordic-ffr", "--capacity", 2000
    qualified = commands.run("qualify", STUDY, *product, statuses=(0, 1))
    tests = Path(qualified["report"]).with_name("tests")
    qualification = coldloop.qualify(tests, "nordic-ffr")

    days = ["logs/calm.csv", "logs/biased.csv"]
    commands.run("reproduce", "vrettos", "--frequency", days[0], "--frequency", days[1])
    return {
        "qualify": {
            "passed": qualified["passed"],
            "capacity_w": qualified["capacity_w"],
            "values": {one["name"]: one["value"] for one in qualified["requirements"]},
        },
        "returned": {
            "delay_map()": _columns(delays),
            "qualify()": surface.handed(qualification, leave_out=("summary", "table")),
            "qualify().requirements[]": surface.handed(
                qualification.requirements[0], leave_out=("limit", "measured", "outcome")
            ),
            "reproduce()": _columns(coldloop.reproduce("vrettos", frequency_logs=days)),
        },
        "json keys": commands.keys,
    }


USES = {
    use.__name__: use
    for use in (
        *(names_and_commands, records, player, with_plugins, profiles, wire, bench),
        *(resumed_sweep, upgraded_sweep, bundled_sweeps, stored_study, fitted_fleet, field_logs),
        *(policies, controllers, other_commands),
    )
}
