"""Drivers, emulators, policies, models, fleet controllers and grids, by name.

A plug-in is either installed, with an entry point in the group `coldloop.<group>`, or the user's
own: a class that was handed to this process. Only `from_argument` imports a file, so a name in a
config or a record never runs code that the user did not ask for.
"""

import contextlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from coldloop.errors import InputError, suggest

# By name, because the base classes lie in higher layers, which this module may not import.
_BASE_CLASSES = {
    "policies": "coldloop.control.Policy",
    "models": "coldloop.control.OffTimeModel",
    "controllers": "coldloop.fleet.controller.Controller",
    "grids": "coldloop.grids.Grid",
    "drivers": "coldloop.devices.Driver",
    "emulators": "coldloop.devices.Emulator",
}
_HOW_TO_GIVE_ONE = {
    "policies": "--policy FILE.py:{name}, or policy={name} in Python",
    "models": "--model FILE.py:{name}, or model={name} in Python",
    "controllers": "--controller FILE.py:{name}, or the class itself in Python",
    "grids": "--grid FILE.py:{name}, or grid={name} in Python",
    "drivers": '--driver {name}=FILE.py:CLASS, or drivers={{"{name}": CLASS}} in Python',
}

FROM_FILE = "coldloop_own_"
"""Begins the name of the module of a file that was given by its path."""

_own_classes: dict[str, dict[str, type]] = {group: {} for group in _BASE_CLASSES}
_own_drivers: ContextVar[Mapping[str, type]] = ContextVar("own_drivers")


@cache
def _all_entry_points() -> Any:
    """Each search reads a file of every installed package, so there is only one."""
    return entry_points()


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The entry points of `coldloop.<group>` by name."""
    return {point.name: point for point in _all_entry_points().select(group=f"coldloop.{group}")}


def _own(group: str) -> Mapping[str, type]:
    return _own_drivers.get({}) if group == "drivers" else _own_classes[group]


def names(group: str) -> list[str]:
    """Every name that `load` takes: the installed plug-ins and the user's own."""
    return sorted({*installed(group), *_own(group)})


def is_own(group: str, name: str) -> bool:
    """Whether `name` is a class that was handed to this process. Worker processes lack it."""
    return name in _own(group)


def load(group: str, name: str) -> Any:
    """The class that goes by `name` in `group`."""
    if is_own(group, name):
        return _own(group)[name]
    if name in installed(group):
        return installed(group)[name].load()
    raise InputError(f"{name!r} is not among the installed {group}: {remedy(group, name)}")


def remedy(group: str, name: str) -> str:
    """What to do about a name that no plug-in has."""
    text = suggest(name, names(group))
    if group not in _HOW_TO_GIVE_ONE:
        return text
    how = _HOW_TO_GIVE_ONE[group].format(name=name.rpartition(":")[2])
    stop = "" if text.endswith("?") else "."
    return f"{text}{stop} If it is a class of your own, give it with {how}"


def name_of(group: str, plugin: str | type) -> str:
    """The name under which configs and records know a plug-in.

    A name is returned as it is. A class that is not installed goes by its own name, and is
    registered for this process. It replaces an earlier class of that name, as a notebook cell
    that is run again needs.
    """
    if isinstance(plugin, str):
        return plugin
    _check_class(group, plugin)
    for name, point in installed(group).items():
        if point.value == f"{plugin.__module__}:{plugin.__qualname__}":
            return name
    name = plugin.__name__
    if name in installed(group):
        raise InputError(f"one of the installed {group} is called {name!r}; rename your class")
    _own_classes[group][name] = plugin
    return name


def from_argument(group: str, text: str) -> str:
    """Like `name_of`, for a command-line argument: a name, or `my_file.py:MyClass`."""
    return name_of(group, class_or_name(text))


@contextlib.contextmanager
def using_drivers(drivers: Mapping[str, str | type]) -> Iterator[None]:
    """Serve each scheme with the given class, or installed driver, while the context is open.

    A scheme may be an installed one. That is why the choice does not last: a model that stood in
    for a real driver in one run must not do so in the next.
    """
    if not isinstance(drivers, Mapping):
        raise InputError('drivers: give each with its scheme, such as {"mylab": MyDriver}')
    classes = dict(_own("drivers"))
    for scheme, driver in drivers.items():
        kind = load("drivers", driver) if isinstance(driver, str) else driver
        _check_class("drivers", kind)
        classes[scheme.lower()] = kind
    token = _own_drivers.set(classes)
    try:
        yield
    finally:
        _own_drivers.reset(token)


def _check_class(group: str, plugin: object) -> None:
    base = _BASE_CLASSES[group]
    package, _, base_name = base.rpartition(".")
    if not isinstance(plugin, type):
        found = type(plugin).__name__
        raise InputError(f"give a name, or a subclass of {base}, and not an instance of {found}")
    if not any(
        parent.__name__ == base_name and parent.__module__.startswith(package)
        for parent in plugin.__mro__
    ):
        raise InputError(f"{plugin.__name__} must be a subclass of {base}")
    if inspect.isabstract(plugin):
        missing = ", ".join(sorted(getattr(plugin, "__abstractmethods__", ())))
        raise InputError(f"{plugin.__name__} must define {missing}")


def class_or_name(text: str) -> str | type:
    """Import the class that `my_file.py:MyClass` stands for. Any other text is a name."""
    if text.endswith(".py"):
        raise InputError(f"{text}: name the class too, as in {text}:MyClass")
    file, _, name = text.rpartition(":")
    if not file.endswith(".py"):
        return text
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"{file}: no such file")
    module = _import_file(path.resolve())
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        defined = [key for key, value in classes.items() if value.__module__ == module.__name__]
        advice = suggest(name, defined) if defined else "it defines none"
        raise InputError(f"{file}: has no class called {name!r}; {advice}")
    return classes[name]


def _import_file(path: Path) -> ModuleType:
    # The prefix keeps a file such as random.py from replacing the module of that name.
    spec = importlib.util.spec_from_file_location(FROM_FILE + path.stem, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # the file may import its neighbours, as a script may
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
    return module
