"""Grid frequency control with thermostatic loads.

The names here, with those of `coldloop.control` and `coldloop.devices`, are the public API. They
are loaded on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from coldloop.errors import ColdloopError, DeviceError, InputError

if TYPE_CHECKING:
    from coldloop.api import open_run, run
    from coldloop.records.logs import LogSettings, read_log

_HOMES = {
    "run": "coldloop.api",
    "open_run": "coldloop.api",
    "read_log": "coldloop.records.logs",
    "LogSettings": "coldloop.records.logs",
}

__all__ = [
    "ColdloopError",
    "DeviceError",
    "InputError",
    "LogSettings",
    "open_run",
    "read_log",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'coldloop' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
