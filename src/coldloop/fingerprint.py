"""A digest of what the user's own classes and functions do.

Code from a notebook cell has no version or source file to tell one edit from the next.
"""

import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any


def is_users(thing: FunctionType | type | ModuleType) -> bool:
    """Whether something comes from outside coldloop, Python and the installed libraries."""
    name = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__ or "__main__"
    if name.partition(".")[0] in ("coldloop", *sys.builtin_module_names):
        return False
    file = getattr(sys.modules.get(name), "__file__", None)
    return name == "__main__" or file is None or not is_in_a_library(file)


@cache
def is_in_a_library(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return any(Path(file).is_relative_to(folder) for folder in folders)


def globals_of(function: FunctionType) -> dict[str, Any]:
    """The global variables that a function reads, with their present values."""
    names, _ = _names_in(function.__code__)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def members_used(module: ModuleType, function: FunctionType) -> dict[str, Any]:
    """The members of a module that a function may read, with their present values."""
    _, attributes = _names_in(function.__code__)
    return {name: vars(module)[name] for name in attributes if name in vars(module)}


@lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> tuple[list[str], list[str]]:
    """The global names and all the names in some code, with the functions nested in it."""
    steps = dis.get_instructions(code)
    global_names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    all_names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner_globals, inner_names = _names_in(constant)
            global_names.update(inner_globals)
            all_names.update(inner_names)
    return sorted(global_names), sorted(all_names)


def fingerprint(thing: FunctionType | type) -> str:
    """A digest of a class or a function, and of the user's code and values that it refers to.

    It is the same in every process, wherever the code stands in its file or its notebook.
    """
    digest = hashlib.sha256()
    waiting: list[Any] = [thing]
    seen: dict[int, tuple[int, Any]] = {}  # holds each value, so that its id is not used again
    while waiting:
        value = waiting.pop()
        if isinstance(value, bytes):
            digest.update(hashlib.sha256(value).digest())
        elif _is_plain(value):
            digest.update(f"{value!r},".encode())
        elif id(value) in seen:
            digest.update(f"again {seen[id(value)][0]},".encode())
        else:
            if not isinstance(value, tuple | frozenset | CodeType):  # Python may share equal ones
                seen[id(value)] = len(seen), value
            parts = _parts(value)
            digest.update(f"{type(value).__name__} of {len(parts)},".encode())
            waiting += parts
    return digest.hexdigest()


def reached_from(thing: FunctionType | type) -> Iterator[Any]:
    """`thing`, and the modules, code and objects that its fingerprint is made of."""
    waiting: list[Any] = [thing]
    seen: dict[int, Any] = {}  # holds each value, so that its id is not used again
    while waiting:
        value = waiting.pop()
        if id(value) not in seen and not _is_plain(value):
            seen[id(value)] = value
            yield value
            waiting += _parts(value)


def _is_plain(value: Any) -> bool:
    return value is None or type(value) in (str, bytes, bool, int, float, complex)


def _parts(value: Any) -> list[Any]:
    """The simpler values that decide what `value` does. A library's code goes by its name."""
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, FunctionType | type) and not is_users(value):
        return [value.__module__, value.__qualname__]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        return _class_parts(value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    if hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]  # a static or class method, or a decorated function
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple):
        return [type(value), *value]
    return _pickled_parts(value)


def _pickled_parts(value: Any) -> list[Any]:
    """What pickle would keep of any other object, such as an array or an instance."""
    try:
        recipe = value.__reduce_ex__(2)
    except Exception:  # such as a lock or an open file
        return [type(value)]
    if isinstance(recipe, str):
        return [recipe]
    entries = [list(iterator or ()) for iterator in recipe[3:5]]
    return [*recipe[:3], *entries]


def _function_parts(function: FunctionType) -> list[Any]:
    reached = list(globals_of(function).values())
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            reached.append(cell.cell_contents)
    for value in reached:  # the list grows, for a module within a module
        if isinstance(value, ModuleType) and is_users(value):
            members = members_used(value, function).values()
            reached += [new for new in members if not any(new is old for old in reached)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *reached]


def _class_parts(kind: type) -> list[Any]:
    # Python, abc and pydantic keep caches in the members that are left out.
    members = {
        name: member
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }
    fields = getattr(kind, "model_fields", {})
    return [kind.__bases__, members, {name: field.default for name, field in fields.items()}]
