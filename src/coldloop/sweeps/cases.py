"""From a sweep to its cases: checked, with their logs read, and named by what decides them."""

import hashlib
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter

from coldloop import plugins
from coldloop.errors import InputError
from coldloop.fingerprint import fingerprint
from coldloop.fleet import closed_loop
from coldloop.fleet.config import Study, kind_of
from coldloop.fleet.open_loop import controller_for
from coldloop.fleet.own_code import ByValue
from coldloop.fleet.signals import StudySignal, signal_for, step_times_s
from coldloop.grids.choice import GridChoice
from coldloop.logs.sources import find_files
from coldloop.settings import ConfigSource, PluginChoice, UserPath, find_config, load_config
from coldloop.site.build import model_schemes
from coldloop.site.config import TrialConfig
from coldloop.site.played import Logs, load_logs
from coldloop.sweeps.added_keys import deciding_settings
from coldloop.sweeps.config import Sweep
from coldloop.sweeps.luggage import MOST_FILE_BYTES, files_in
from coldloop.trial.run import preflight
from coldloop.trial.series import is_virtual

T = TypeVar("T")

_MOST_PROBLEMS = 5


@dataclass(frozen=True)
class Case:
    """One trial or study. It holds its logs' data, so a worker needs none of the user's files."""

    values: Mapping[str, Any]
    """Those of the varied keys."""
    config: TrialConfig | Study
    key: str
    """A digest of the config, the logs' content and the software."""
    keep_series: bool = False
    logs: Logs | None = None
    """What a trial plays."""
    signal: StudySignal | None = None
    """What a study follows, if that is a log."""
    own_classes: tuple[type, ...] = ()
    """The user's own classes that it uses, such as a policy. A worker cannot load them by name."""
    grid_files: Mapping[str, bytes] = field(default_factory=dict)
    """The content of each file that its grid's settings name."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"own_classes": ByValue(self.own_classes)}


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {cell(value)}" for key, value in values.items())


def cell(value: Any) -> Any:
    """A varied value as it stands in a table: an array or a table becomes text."""
    return value if isinstance(value, str | int | float) else json.dumps(value, default=str)


def plan(sweep: Sweep, path: Path | None) -> list[Case]:
    """All the cases of a sweep, or an error that names the wrong ones.

    `path` is the sweep's file, or None if it was given as a dict.
    """
    planner, cases, problems = _Planner(sweep, path), [], dict[str, str]()
    for values in sweep.combinations():
        try:
            cases += planner.repeats_of(values)
        except InputError as error:
            place = f"{planner.source}: with {describe(values)}: " if values else ""
            problems.setdefault(str(error), f"{place}{error}")
            if len(problems) == _MOST_PROBLEMS:
                break
    if problems:
        raise InputError("\n".join(problems.values()))
    return cases


class _Planner:
    """Reads each log once, however many cases play it."""

    def __init__(self, sweep: Sweep, path: Path | None) -> None:
        self._sweep = sweep
        self.source = str(path) if path else "config"
        self._folder = path.resolve().parent if path else Path.cwd()
        self._base = self._find_base()
        self._kind = kind_of(self._base)
        self._base_name = "the dict" if isinstance(sweep.base, dict) else sweep.base
        if self._kind == "sweep":
            raise InputError(
                f"{self.source}: base: {self._base_name} is a sweep; name a trial or a study"
            )
        if sweep.series and self._kind != "study":
            raise InputError(f"{self.source}: series: only a study has one; remove it")
        self._read: dict[str, Any] = {}

    def _find_base(self) -> ConfigSource:
        base = self._sweep.base
        if isinstance(base, dict):
            located: dict[str, Any] = self._located(base)
            return located
        beside = self._folder / base
        try:
            return find_config(beside if beside.is_file() else base)
        except InputError as error:
            raise InputError(f"{self.source}: base: {error}") from None

    def repeats_of(self, values: Mapping[str, Any]) -> list[Case]:
        changes = self._located(self._sweep.set | dict(values))
        repeats = range(self._sweep.repeats)
        if self._kind == "study":
            study = load_config(Study, self._base, changes)
            return [self._study(values, _with_next_seed(study, repeat)) for repeat in repeats]
        trial = load_config(TrialConfig, self._base, changes)
        return [self._trial(values, _with_next_seed(trial, repeat)) for repeat in repeats]

    def _located(self, value: Any, key: str = "") -> Any:
        """A copy in which logs are looked for beside the sweep's file, before the base's."""
        if isinstance(value, dict):
            return {name: self._located(item, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._located(item) for item in value]
        if value and isinstance(value, str | Path) and key.rpartition(".")[2] == "path":
            return TypeAdapter(UserPath).validate_python(
                str(value), context={"folder": self._folder}
            )
        return value

    def _trial(self, values: Mapping[str, Any], trial: TrialConfig) -> Case:
        if not is_virtual(trial):
            raise InputError(
                f"{self._base_name}: a sweep runs only simulated trials, at full speed; remove the "
                "devices' addresses, [lab.wire] and speed, or use `coldloop run`"
            )
        paths = [log.path for _, log in trial.logs if log]
        # With a played frequency, a key of the script counts only if it was written.
        also = sorted(trial.script.model_fields_set) if trial.logs.frequency else []
        also += [_software("drivers", scheme) for scheme in model_schemes(trial)]
        also += self._of_grid(trial.lab.grid)
        key = self._key(trial, trial.policy, paths, also)
        logs = self._once(repr(trial.logs), lambda: load_logs(trial.logs))
        preflight(trial, logs)
        own, files = _own_classes(trial.policy, trial.lab.grid), self._files_of(trial.lab.grid)
        return Case(values, trial, key, logs=logs, own_classes=own, grid_files=files)

    def _study(self, values: Mapping[str, Any], study: Study) -> Case:
        paths, signal = [study.signal.path] if study.signal.path else [], None
        grid = study.grid if isinstance(study.grid, GridChoice) else None
        key = self._key(study, study.controller, paths, self._of_grid(grid))
        if study.grid:
            closed_loop.ticks_of(study)  # refuses too many
        if paths:
            sampling = repr((study.signal, study.hours, study.step_s))
            signal = self._once(sampling, lambda: signal_for(study))
        elif study.hours:
            step_times_s(study, study.hours)  # refuses too many steps
        controller_for(study, study.controller.name)  # refuses fridges that it cannot control
        own, files = _own_classes(study.controller, grid), self._files_of(grid)
        return Case(
            values, study, key, self._sweep.series, signal=signal, own_classes=own, grid_files=files
        )

    def _of_grid(self, grid: GridChoice | None) -> list[str]:
        """What decides a grid besides its settings: its code, and any file that they name."""
        if grid is None:
            return []
        if not grid.grid_class.in_process:
            raise InputError(
                f"{self._base_name}: the grid {grid.name} is in another program, which cannot "
                "serve the many cases of a sweep; choose another grid"
            )
        if plugins.is_own(grid.group, grid.name):
            software = fingerprint(grid.grid_class)
        else:
            software = _software(grid.group, grid.name)
        return [software, *(_digest(Path(text)) for text in _grid_files(grid))]

    def _files_of(self, grid: GridChoice | None) -> dict[str, bytes]:
        """The files that travel with a case. A bare word may be a name, as TOPS' `k2a` is."""
        return {
            text: self._once(f"file {text}", Path(text).read_bytes)
            for text in (_grid_files(grid) if grid else ())
            if not text.isidentifier() and Path(text).stat().st_size <= MOST_FILE_BYTES
        }

    def _key(
        self,
        config: TrialConfig | Study,
        choice: PluginChoice,
        logs: list[str],
        also: Sequence[str] = (),
    ) -> str:
        """A digest of all that decides a case. `also` is what does so beyond the other three."""
        if plugins.is_own(choice.group, choice.name):
            software = version("coldloop")
        else:
            software = _software(choice.group, choice.name)
        for kind in _own_classes(choice):
            software += " " + self._once(f"class {kind.__name__}", partial(fingerprint, kind))
        contents = [self._once(log, partial(_contents, log)) for log in logs]
        text = json.dumps([deciding_settings(config), software, contents, *also], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    def _once(self, name: str, read: Callable[..., T]) -> T:
        if name not in self._read:
            try:
                self._read[name] = read()
            except InputError as error:
                self._read[name] = error
        if isinstance(self._read[name], InputError):
            raise InputError(str(self._read[name]))
        found: T = self._read[name]
        return found


C = TypeVar("C", TrialConfig, Study)


def _with_next_seed(config: C, repeat: int) -> C:
    return config.model_copy(update={"seed": config.seed + repeat})


def _own_classes(*choices: PluginChoice | None) -> tuple[type, ...]:
    """The user's own classes that a config names: by a table, or in one as `static` does."""
    classes = []
    for choice in filter(None, choices):
        names = {choice.name}
        for name, table in (choice.model_extra or {}).items():
            names |= {name, *(value for value in table.values() if isinstance(value, str))}
        own = [name for name in sorted(names) if plugins.is_own(choice.group, name)]
        classes += [plugins.load(choice.group, name) for name in own]
    return tuple(classes)


def _grid_files(grid: GridChoice) -> list[str]:
    return files_in(grid.settings_of(grid.name).model_dump(mode="json"))


def _contents(log: str) -> list[tuple[str, str]]:
    return [(file.name, _digest(file)) for file in find_files(log)]


@cache
def _software(group: str, name: str) -> str:
    """The versions and the source of an installed plug-in, which may change within a version."""
    source = Path(inspect.getfile(plugins.load(group, name)))
    package = plugins.installed(group)[name].dist
    package_version = package.version if package else None
    return f"{version('coldloop')} {package_version} {_digest(source)}"


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
