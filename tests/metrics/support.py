"""Records written row by row, whose figures can be worked out by hand."""

from dataclasses import asdict

from coldloop.control.controller import Setup
from coldloop.control.site import FridgeSpec
from coldloop.devices import Reading
from coldloop.devices.columns import Readings, Sources
from coldloop.records.recorder import Recorder
from coldloop.records.trial import RecordedTrial

CONTROL_S = 100.0
FRIDGES = tuple(
    FridgeSpec(name, f"{name}.plug", f"{name}.plug", thermometer=f"{name}.thermometer")
    for name in "ab"
)


def write_record(run_dir, meta=None, script=None, guard=None, **tables):
    """A trial of the real fridges a and b on an island. Control begins at CONTROL_S."""
    run_dir.mkdir(exist_ok=True)
    config = {"description": "", "policy": {"name": "syslab"}}
    usual = {
        "label": "trial",
        "seed": 1,
        "armed": True,
        "config": config | {"script": script or {}, "guard": guard or {}},
        "setup": asdict(Setup(50.0, FRIDGES, {})),
        "simulated": [],
        "script_start_s": 0.0,
        "notes": [],
        "ending": {"stopped_by": None, "unreleased": []},
    }
    recorder = Recorder(run_dir)
    for key, value in (usual | (meta or {})).items():
        recorder.set_meta(key, value)
    for table, rows in ({"events": [(CONTROL_S, "phase", "control")]} | tables).items():
        if table == "readings":
            recorder.add_readings(Readings.of(list(map(Reading._make, rows)), Sources()))
            continue
        for row in rows:
            recorder.add(table, row)
    recorder.close()
    assert recorder.failure is None
    return RecordedTrial(run_dir)


def readings(device, quantity, values):
    """Rows of `readings` from a mapping of times to values."""
    return [(time_s, device, quantity, value, "") for time_s, value in values.items()]
