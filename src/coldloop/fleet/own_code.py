"""The user's own classes in configs and on workers.

A class from a notebook cell cannot be imported by a worker, so it is sent by value.
"""

import pickle
import sys
import threading
from collections.abc import Mapping
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from coldloop import plugins
from coldloop.control import Policy
from coldloop.fingerprint import is_users
from coldloop.grids import Grid

_PICKLING = threading.Lock()


def with_names(value: Any) -> Any:
    """A copy of a config's value in which each controller, policy or grid class is its name."""
    if isinstance(value, type) and issubclass(value, Grid):
        return plugins.name_of("grids", value)
    if isinstance(value, type):
        return plugins.name_of("policies" if issubclass(value, Policy) else "controllers", value)
    if isinstance(value, Mapping):
        return {key: with_names(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [with_names(entry) for entry in value]
    return value


class ByValue:
    """Pickles as `thing` would, but with the code of the user's own controllers and policies."""

    def __init__(self, thing: Any) -> None:
        self._thing = thing

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        with _PICKLING:
            registered = cloudpickle.list_registry_pickle_by_value()
            modules = [sys.modules[name] for name in _own_modules() - registered]
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            try:
                return pickle.loads, (cloudpickle.dumps(self._thing),)
            finally:
                for module in modules:
                    cloudpickle.unregister_pickle_by_value(module)


def _own_modules() -> set[str]:
    """The modules that define the user's own controllers and policies, and their base classes.

    A grid may hold an open simulator, which cannot be pickled. Its module is therefore among these
    only if it was given by its path, so that no other process can import it.
    """
    found = set()
    for group in ("controllers", "policies", "grids"):
        for name in plugins.names(group):
            if plugins.is_own(group, name):
                kinds = plugins.load(group, name).__mro__
                found |= {
                    kind.__module__
                    for kind in kinds
                    if is_users(kind)
                    and (group != "grids" or kind.__module__.startswith(plugins.FROM_FILE))
                }
    return found & sys.modules.keys()
