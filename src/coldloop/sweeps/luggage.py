"""What a worker on another computer lacks: the user's own modules, and a grid's files."""

import dis
import importlib
import importlib.util
import pickle
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from coldloop.errors import ColdloopError
from coldloop.fingerprint import is_in_a_library, reached_from

MOST_FILE_BYTES = 64 << 20
MOST_PACKAGE_BYTES = 4 << 20

Sources = dict[str, bytes]
"""The Python files of one top-level module or package, by their paths on the import path."""

_UNPACKING = threading.Lock()
_unpacked: dict[str, Sources] = {}
"""In a worker: the user's modules that it was last sent."""


def modules_of(classes: Iterable[type]) -> dict[str, Sources]:
    """The user's own modules that these classes use, directly or through one another."""
    waiting = {name for kind in classes for value in reached_from(kind) for name in _homes(value)}
    found: dict[str, Sources] = {}
    while waiting:
        name = waiting.pop().partition(".")[0]
        if name not in found:
            found[name] = _sources(name)
            for path, text in found[name].items():
                with suppress(SyntaxError, ValueError):  # a file that is never imported may be bad
                    waiting.update(_imports(compile(text, path, "exec")))
    return {name: sources for name, sources in found.items() if sources}


def run_packed(task: bytes, modules: Mapping[str, Sources]) -> Any:
    """In a worker: make the user's modules importable, and then unpickle a task and run it."""
    with _UNPACKING:
        if modules and modules != _unpacked:
            _unpack(modules)
    try:
        return pickle.loads(task)()
    except ModuleNotFoundError as error:
        raise ColdloopError(
            f"a worker lacks the module {error.name!r}; install it on every worker"
        ) from None


def _homes(value: Any) -> Iterable[str]:
    """The names of the modules without which `value` cannot be unpickled or run."""
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, FunctionType | type):
        return [value.__module__ or "__main__"]
    return _imports(value) if isinstance(value, CodeType) else []


def _imports(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant)


def _sources(name: str) -> Sources:
    """The files of a top-level module. A library, or too large a package, gives none."""
    if name == "__main__" or name.partition("_")[0] == "coldloop":
        return {}
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return {}
    if spec is None:
        return {}
    files: dict[str, Path] = {}
    for folder in spec.submodule_search_locations or ():
        if not is_in_a_library(folder):
            paths = Path(folder).rglob("*.py")
            files |= {f"{name}/{path.relative_to(folder).as_posix()}": path for path in paths}
    origin = spec.origin or ""
    if not files and origin.endswith(".py") and not is_in_a_library(origin):
        files[f"{name}.py"] = Path(origin)
    files = {key: path for key, path in files.items() if path.is_file()}
    if sum(path.stat().st_size for path in files.values()) > MOST_PACKAGE_BYTES:
        return {}
    return {key: path.read_bytes() for key, path in files.items()}


def _unpack(modules: Mapping[str, Sources]) -> None:
    """A worker outlives a sweep, so it forgets the versions of these modules that it has imported.

    Its own copy of a module is used if that is the same, because data files may lie beside it.
    """
    for loaded in [key for key in sys.modules if key.partition(".")[0] in modules]:
        del sys.modules[loaded]
    importlib.invalidate_caches()
    folder = Path(tempfile.mkdtemp(dir=_scratch().name))
    for name, sources in modules.items():
        if _sources(name) != sources:
            for key, text in sources.items():
                (folder / key).parent.mkdir(parents=True, exist_ok=True)
                (folder / key).write_bytes(text)
    if any(folder.iterdir()):
        sys.path.insert(0, str(folder))
    _unpacked.clear()
    _unpacked.update(modules)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """A folder that lasts as long as the worker."""
    return tempfile.TemporaryDirectory(prefix="coldloop-", ignore_cleanup_errors=True)


def files_in(value: Any) -> list[str]:
    """The texts that name a file, anywhere in a table of settings."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [text for entry in value for text in files_in(entry)]
    with suppress(OSError):  # such as a text that is too long for a path
        if isinstance(value, str) and Path(value).is_file():
            return [value]
    return []


def with_files(value: Any, files: Mapping[str, bytes], folder: Path) -> Any:
    """In a worker: settings in which each of `files` that it lacks is a new copy in `folder`."""
    if isinstance(value, dict):
        return {key: with_files(entry, files, folder) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [with_files(entry, files, folder) for entry in value]
    if not isinstance(value, str) or value not in files:
        return value
    with suppress(OSError):
        if Path(value).read_bytes() == files[value]:
            return value
    copy = Path(tempfile.mkdtemp(dir=folder), Path(value).name)
    copy.write_bytes(files[value])
    return str(copy)
