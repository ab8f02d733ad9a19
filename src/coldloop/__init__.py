"""Grid frequency control with thermostatic loads.

docs/python.md lists the public API. Names load on first use, so the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from coldloop.errors import ColdloopError, DeviceError, InputError

if TYPE_CHECKING:
    from coldloop.analysis.papers.table import reproduce
    from coldloop.analysis.qualify.run import qualify
    from coldloop.analysis.replay import replay
    from coldloop.analysis.studies.compare import compare
    from coldloop.analysis.studies.delays import delay_map
    from coldloop.api import open_run, run
    from coldloop.fleet.simulation import respond, simulate
    from coldloop.fleet.sweep.run import sweep
    from coldloop.records.logs import LogSettings, read_log

_HOMES = {
    "run": "coldloop.api",
    "open_run": "coldloop.api",
    "read_log": "coldloop.records.logs",
    "LogSettings": "coldloop.records.logs",
    "replay": "coldloop.analysis.replay",
    "simulate": "coldloop.fleet.simulation",
    "respond": "coldloop.fleet.simulation",
    "compare": "coldloop.analysis.studies.compare",
    "delay_map": "coldloop.analysis.studies.delays",
    "sweep": "coldloop.fleet.sweep.run",
    "qualify": "coldloop.analysis.qualify.run",
    "reproduce": "coldloop.analysis.papers.table",
}

__all__ = [
    "ColdloopError",
    "DeviceError",
    "InputError",
    "LogSettings",
    "compare",
    "delay_map",
    "open_run",
    "qualify",
    "read_log",
    "replay",
    "reproduce",
    "respond",
    "run",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'coldloop' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
