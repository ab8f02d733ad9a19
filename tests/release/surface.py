"""The public names, commands and entry points, described without the modules that hold them."""

import asyncio
import dataclasses
import enum
import importlib
import inspect
import os
from importlib.metadata import distribution
from pathlib import Path

import typer

from tests.release.support import FIRST, RELEASE_MARK, program

MODULES = {
    "coldloop": None,
    "coldloop.control": None,
    "coldloop.devices": None,
    "coldloop.grids": None,
    "coldloop.fleet.controller": ["Controller"],
    "coldloop.fleet.dice": ["GROUP", "chance", "key", "offsets", "reroll", "roll"],
    "coldloop.control.laws.thermostat": ["cycle_s", "hysteresis"],
}
"""Every module that a release's manual or examples tell users to import, with its public names.

None stands for its `__all__`.
"""

_CALLED_BY_SYNTAX = ("__bool__", "__len__", "__str__")


def names():
    found = {}
    for module_name, listed in MODULES.items():
        if module_name == "coldloop.grids" and not _has_grids():
            continue
        module = importlib.import_module(module_name)
        for name in listed or module.__all__:
            if hasattr(module, name):
                found[f"{module_name}.{name}"] = describe(getattr(module, name))
    for name, instance in _instances().items():
        found[name]["instances"] = {"has": _public(vars(instance))}
    return found


def _has_grids():
    return os.environ.get(RELEASE_MARK) != FIRST.version


def plugin_settings():
    """The keys and defaults of each installed plug-in's table in a config."""
    found = {}
    for point in distribution("coldloop").entry_points:
        if model := getattr(point.load(), "settings_model", None):
            found[f"{point.group} {point.name}"] = describe(model)
    return dict(sorted(found.items()))


def describe(thing):
    if inspect.isclass(thing):
        return _describe_class(thing)
    if callable(thing):
        return _signature(thing)
    return {"value": thing}


def _describe_class(kind):
    from coldloop import ColdloopError
    from coldloop.control import Settings

    if issubclass(kind, enum.Enum):
        values = {member.name: member.value for member in kind}
        return {"is text": issubclass(kind, str), "values": values, "members": _members(kind)}
    if issubclass(kind, Exception):
        return {"is a ColdloopError": issubclass(kind, ColdloopError)}
    if issubclass(kind, Settings):
        fields = kind.model_fields
        return {
            "required": [name for name in fields if fields[name].is_required()],
            "fields": {name: _default(fields[name].default) for name in fields},
        }
    return {
        **_signature(kind),
        "required": sorted(getattr(kind, "__abstractmethods__", ())),
        "members": _members(kind),
    }


def _public(all_names):
    return sorted(name for name in all_names if not name.startswith("_"))


def _members(kind):
    """The fields, attributes and methods that coldloop gives a class. A field is `{}`."""
    members = {}
    for owner in reversed(kind.__mro__):
        if not owner.__module__.startswith("coldloop"):
            continue
        for name in _public([*inspect.get_annotations(owner), *vars(owner)]):
            member = inspect.getattr_static(kind, name, None)
            if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                members[name] = _signature(getattr(kind, name))
            else:
                members[name] = {}
        for name in _CALLED_BY_SYNTAX:
            if name in vars(owner) and not issubclass(kind, enum.Enum):
                members[name] = {}
    return members


def _signature(function):
    texts = []
    previous = None
    for parameter in inspect.signature(function).parameters.values():
        kind = parameter.kind
        if previous is parameter.POSITIONAL_ONLY and kind is not previous:
            texts.append("/")
        if kind is parameter.KEYWORD_ONLY and previous not in (kind, parameter.VAR_POSITIONAL):
            texts.append("*")
        if kind is parameter.VAR_POSITIONAL:
            texts.append("*args")
        elif kind is parameter.VAR_KEYWORD:
            texts.append("**keywords")
        elif parameter.default is parameter.empty:
            texts.append(parameter.name)
        else:
            texts.append(f"{parameter.name}={_default(parameter.default)}")
        previous = kind
    if previous is inspect.Parameter.POSITIONAL_ONLY:
        texts.append("/")
    if getattr(function, "_is_protocol", False):
        texts = []
    return {"parameters": texts, "async": inspect.iscoroutinefunction(function)}


def _default(value):
    """None, an empty collection and a callback that does nothing all mean that none was given."""
    if value is None or callable(value) or value in ({}, (), []):
        return "nothing"
    if isinstance(value, Path):
        return repr(str(value))
    return repr(value)


def _instances():
    """Base classes whose constructors set attributes for a subclass to use."""
    from coldloop.control import Policy, Settings
    from coldloop.devices import Clock, Driver, Emulator

    def concrete(kind):
        return type(kind.__name__, (kind,), dict.fromkeys(kind.__abstractmethods__))

    async def make():
        clock = Clock()
        return {
            "coldloop.control.Policy": concrete(Policy)(Settings(), 1),
            "coldloop.devices.Clock": clock,
            "coldloop.devices.Driver": concrete(Driver)([], clock, print, Path()),
            "coldloop.devices.Emulator": concrete(Emulator)("any", [], None, clock, Path()),
        }

    instances = asyncio.run(make())
    if _has_grids():
        from coldloop.grids import Grid

        instances["coldloop.grids.Grid"] = concrete(Grid)(Settings(), ["1"], 50.0)
    return instances


def handed(instance, leave_out=()):
    """An object that users get and never make, so its class and its constructor may change."""
    members = _members(type(instance))
    if not dataclasses.is_dataclass(instance):
        for name in _public(getattr(instance, "__dict__", ())):
            members[name] = {}
    described = {"members": {name: members[name] for name in members if name not in leave_out}}
    if hasattr(instance, "_fields"):
        described["unpacks as"] = list(instance._fields)
    return described


def commands():
    group = typer.main.get_command(program())
    found = {"coldloop": _describe_command(group)}
    found["coldloop"]["help"] = {"has": group.context_settings["help_option_names"]}
    for name, command in group.commands.items():
        found[f"coldloop {name}"] = _describe_command(command)
    return found


def _describe_command(command):
    """An argument is known by its position, since users never type its name."""
    parameters, required = {}, []
    position = 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            position += 1
            spellings = [f"argument {position}"]
        else:
            spellings = [*parameter.opts, *parameter.secondary_opts]
        for spelling in spellings:
            if spelling.startswith(("-", "argument")):
                parameters[spelling] = _describe_parameter(parameter)
        if parameter.required:
            required.append(spellings[0])
    return {"required": required, "takes": parameters}


def _describe_parameter(parameter):
    described = {"takes a value": not getattr(parameter, "is_flag", False)}
    if parameter.multiple or parameter.nargs == -1:
        described["repeats"] = True
    if parameter.default is not None and described["takes a value"]:
        described["default"] = str(parameter.default)
    return described


def entry_point_names():
    """Each is loaded, so a name whose class has moved away from it fails."""
    groups = {}
    for point in distribution("coldloop").entry_points:
        point.load()
        groups.setdefault(point.group, []).append(point.name)
    return {group: {"has": sorted(groups[group])} for group in sorted(groups)}
