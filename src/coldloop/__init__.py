"""Grid frequency control with thermostatic loads.

docs/python.md lists the public API. Names load on first use, so the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from coldloop.errors import ColdloopError, DeviceError, InputError

if TYPE_CHECKING:
    from coldloop.api.benches import check, probe, release
    from coldloop.api.comparisons import compare
    from coldloop.api.records import export, open_run, report
    from coldloop.api.stepper import Stepper
    from coldloop.api.studies import delay_map, simulate, sweep
    from coldloop.api.trials import run
    from coldloop.fleet.simulation import respond
    from coldloop.logs import LogSettings, read_log
    from coldloop.papers.api import reproduce
    from coldloop.qualification.run import qualify
    from coldloop.replays import replay

    __version__: str

_HOMES = {
    "run": "coldloop.api.trials",
    "Stepper": "coldloop.api.stepper",
    "open_run": "coldloop.api.records",
    "report": "coldloop.api.records",
    "export": "coldloop.api.records",
    "check": "coldloop.api.benches",
    "probe": "coldloop.api.benches",
    "release": "coldloop.api.benches",
    "read_log": "coldloop.logs",
    "LogSettings": "coldloop.logs",
    "replay": "coldloop.replays",
    "simulate": "coldloop.api.studies",
    "respond": "coldloop.fleet.simulation",
    "compare": "coldloop.api.comparisons",
    "delay_map": "coldloop.api.studies",
    "sweep": "coldloop.api.studies",
    "qualify": "coldloop.qualification.run",
    "reproduce": "coldloop.papers.api",
}

__all__ = [
    "ColdloopError",
    "DeviceError",
    "InputError",
    "LogSettings",
    "Stepper",
    "check",
    "compare",
    "delay_map",
    "export",
    "open_run",
    "probe",
    "qualify",
    "read_log",
    "release",
    "replay",
    "report",
    "reproduce",
    "respond",
    "run",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("coldloop")
    if name not in _HOMES:
        raise AttributeError(f"module 'coldloop' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
