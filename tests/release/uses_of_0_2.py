"""What users do with the files of 0.2, and with what it added. uses.py gives the rules."""

import json
from functools import partial
from pathlib import Path

import coldloop
from tests.release import support, surface, uses
from tests.release.support import Commands, plain

RECORDS = ("simulated", "grid", "armed", "killed")
SWEEPS = ("sweep-of-studies", "sweep-of-trials")
_GRID_TRIAL = "configs/trial-on-a-grid.toml"
_GRID_STUDY = "configs/study-on-a-grid.toml"


def records():
    commands = Commands()
    found = {name: uses.whole_record(Path("records", name), commands) for name in RECORDS}
    with uses.undrawn():
        for name in RECORDS:
            found[name]["identical"] = coldloop.replay(Path("records", name)).identical
    return found | {"json keys": commands.keys}


def configs():
    return uses.in_own_process(print_configs)


def print_configs():
    print(json.dumps(plain(uses.configs_as_read())))


def additions():
    """Grids and the comparison of policies."""
    commands = Commands()
    with uses.undrawn():
        commands.run("run", _GRID_TRIAL, "--no-report", label="run on a grid")
        commands.run("simulate", _GRID_STUDY, label="simulate on a named grid")
        policies = "--policy", "syslab", "--policy", "none", "--trials", 1
        commands.run("compare", _GRID_TRIAL, *policies, label="compare of trials")
    study = coldloop.simulate(_GRID_STUDY)
    (trial,) = coldloop.run(_GRID_TRIAL)
    returned = {
        "run()[]": surface.handed(trial),
        "simulate().series": {"in order": list(study.series)},
    }
    return {"returned": returned, "json keys": commands.keys}


USES = {use.__name__: use for use in (records, configs, additions, uses.profiles, uses.bench)}
USES |= {name: partial(uses.resumed_sweep, name, support.SECOND) for name in SWEEPS}
