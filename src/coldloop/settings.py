"""Configs checked against pydantic models, with errors that name file, key and remedy."""

import glob
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from coldloop import plugins
from coldloop.errors import InputError, suggest
from coldloop.masking import is_secret_name, mask_value
from coldloop.toml import read_toml, warn_once

CONFIG_FORMAT = 1

ConfigSource = str | Path | Mapping[str, Any]
"""The name of a bundled config, the path of a file, or a dict with the tables of such a file."""

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError(f"write the lower value first: [{span[1]}, {span[0]}]")
    return span


def _beside_config(path: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder")
    path = str(Path(path).expanduser())
    if folder and not Path(path).is_absolute():
        beside = folder / path
        if beside.exists() or glob.glob(path, root_dir=folder):  # noqa: PTH207
            return str(beside)
    return path


Span = Annotated[tuple[float, float], AfterValidator(_ordered)]
PositiveSpan = Annotated[tuple[Positive, Positive], AfterValidator(_ordered)]
UserPath = Annotated[str, Field(min_length=1), AfterValidator(_beside_config)]
"""A file, folder or glob: beside the config if it is there, else from the working directory."""


def _frozen(value: Any) -> Any:
    """`value` as a strict model takes it, with tuples for arrays."""
    if isinstance(value, os.PathLike) or hasattr(value, "tolist"):
        value = plain(value)
    if isinstance(value, list | tuple):
        return tuple(_frozen(entry) for entry in value)
    return value


class Settings(BaseModel):
    """A table of a TOML file. Arrays are tuples; a field's docstring is its documentation."""

    model_config = ConfigDict(
        strict=True,
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        unknown = [
            InitErrorDetails(
                type=PydanticCustomError(
                    "unknown_key",
                    "unknown key; {remedy}",
                    {"remedy": suggest(key, cls.model_fields)},
                ),
                loc=(key,),
                input=table[key],
            )
            for key in table
            if key not in cls.model_fields and cls.model_config["extra"] == "forbid"
        ]
        if unknown:
            raise ValidationError.from_exception_data(cls.__name__, unknown)
        return {key: _frozen(value) for key, value in table.items()}


class Config(Settings):
    """These keys may stand at the top of any config file."""

    # Subclasses add `kind`, a literal with a default.

    format: Literal[1] = 1
    """Version of the config format."""
    description: str = ""
    """One line for listings and reports."""
    seed: Annotated[int, Field(ge=0, lt=2**62)] = 1
    """The seed of all random numbers. The same seed gives the same simulated result."""


class PluginChoice(Settings):
    """A plugin's `name`, beside a table for each plugin that has settings.

    The tables are checked, and kept with their defaults filled in.
    """

    model_config = ConfigDict(extra="allow")

    group: ClassVar[str]
    """Of entry points, such as "policies"."""
    key: ClassVar[str]
    """In a config, such as "policy"."""
    name: str

    @model_validator(mode="before")
    @classmethod
    def _with_own_settings(cls, given: Any, info: ValidationInfo) -> Any:
        given = {"name": given} if isinstance(given, str) else given
        if not isinstance(given, dict):
            return given
        if not isinstance(name := given.get("name", cls.model_fields["name"].default), str):
            return given
        folder, tables = (info.context or {}).get("folder"), dict[str, Any]()
        for key, table in {name: dict[str, Any](), **given}.items():
            if isinstance(table, dict):
                own = cls._checked(key, table, folder)
                tables[key] = own.model_dump(mode="json", exclude_none=True)
            elif key != "name":
                raise ValueError(
                    f"put {key} in a table of the {cls.key}'s name: [{cls.key}.{name}]"
                )
        return tables | {"name": name}

    def settings_of(self, name: str) -> Settings:
        return self._checked(name, (self.model_extra or {}).get(name, {}))

    @classmethod
    def _checked(cls, name: str, table: dict[str, Any], folder: Path | None = None) -> Settings:
        model: type[Settings] = plugins.load(cls.group, name).settings_model
        return check(model, table, f"[{cls.key}.{name}]", folder)


S = TypeVar("S", bound=Settings)
C = TypeVar("C", bound=Config)


def bundled_configs() -> dict[str, Path]:
    """The configs that ship with coldloop, by name."""
    package = Path(__file__).parent
    folder = package / "lab_configs"
    if not folder.is_dir():  # an editable install
        folder = package.parents[1] / "lab_configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_config(config: str | Path) -> Path:
    """The file that a path, or the name of a bundled config, stands for."""
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"a config is a name, a path or a dict, not a {type(config).__name__}")
    path = Path(config).expanduser()
    if path.is_file():
        return path
    bundled = bundled_configs()
    name = str(config).removeprefix("lab_configs/").removesuffix(".toml")
    if name in bundled:
        return bundled[name]
    raise InputError(f"{config}: no such file or bundled config; {suggest(name, bundled)}")


def config_name(config: ConfigSource) -> str:
    """A config's name in labels and folder names. A dict goes by its kind, such as "trial"."""
    if isinstance(config, Mapping):
        return config_kind(config)
    return Path(config).stem


def config_kind(config: ConfigSource) -> str:
    """Whether a config describes a trial, a study or a sweep."""
    table = config if isinstance(config, Mapping) else _read_config(find_config(config))
    return str(table.get("kind", "trial"))


def load_config(model: type[C], config: ConfigSource, overrides: Mapping[str, Any] = {}) -> C:
    """Read and check a config. `overrides` maps dotted keys to values, as `--set` does.

    A dict needs no `kind`, and its relative paths start from the working directory.
    """
    wanted = model.model_fields["kind"].default
    if isinstance(config, Mapping):
        source, folder = "config", None
        table = {"kind": wanted} | plain(config)
    else:
        path = find_config(config)
        source, folder = str(path), path.resolve().parent
        table = _read_config(path)
    version, kind = table.get("format", CONFIG_FORMAT), table.get("kind", "trial")
    if isinstance(version, int) and version > CONFIG_FORMAT:
        raise InputError(f"{source}: format {version} is newer than this coldloop; upgrade it")
    if kind != wanted:
        raise InputError(
            f'{source}: kind: this command takes kind = "{wanted}", and the file is a "{kind}". '
            "Trials go to `run`, studies to `simulate` and sweeps to `sweep`"
        )
    apply_overrides(table, overrides)
    return check(model, table, source, folder, overrides)


def _read_config(path: Path) -> dict[str, Any]:
    table = read_toml(path)
    if not table:
        warn_once(
            f"{path.resolve()}: the file is empty, or holds only comments, so it stands for the "
            "default trial with simulated devices. Was it saved? `coldloop init` writes a config"
        )
    return table


def plain(value: Any) -> Any:
    """A copy of `value` in TOML's types: numpy's become numbers and lists, and paths text."""
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # numpy and pandas are not imported here, for a quick start
        return plain(value.tolist())
    return value


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`key=value` texts as overrides. A value is TOML if it can be, and otherwise text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        # What follows the key's own characters is not repeated, because it may be a secret.
        shown = re.split(r"[^\w.-]", key)[0]
        if not key or not equals or re.search(r"[:@?]", key):
            raise InputError(f"--set {shown}: write key=value, such as seed=3")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides


def apply_overrides(table: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set dotted keys in place. A number picks an entry of an array, counting from 1."""
    if not isinstance(overrides, Mapping):
        raise InputError('overrides: give a dict of dotted keys, such as {"seed": 3}')
    for dotted, value in overrides.items():
        *parents, last = dotted.split(".")
        inner: Any = table
        for part in parents:
            if isinstance(inner, list) and part.isdecimal() and 0 < int(part) <= len(inner):
                inner = inner[int(part) - 1]
            elif isinstance(inner, dict):
                inner = inner.setdefault(part, {})
            else:
                inner = None
        if not isinstance(inner, dict):
            raise InputError(f"cannot set {dotted}: {'.'.join(parents)} is not a table")
        inner[last] = plain(value)


def check(
    model: type[S],
    table: Mapping[str, Any],
    source: str,
    folder: Path | None = None,
    overridden: Iterable[str] = (),
) -> S:
    """Validate a table, naming `source` and every wrong key if it does not fit the model.

    `source` is not blamed for the keys that were `overridden`.
    """
    try:
        return model.model_validate(dict(table), context={"folder": folder})
    except ValidationError as error:
        given = tuple(key + end for key in overridden for end in ":.")
        problems = [
            text if text.startswith(given) else f"{source}: {text}"
            for text in map(_describe, error.errors()[:20])
        ]
        raise InputError("\n".join(problems)) from None


_REMEDIES = {
    "missing": "is missing; add it",
    "model_type": "should be a table",
    "tuple_type": "should be an array, such as [1, 2]",
    "float_type": "should be a number, with no quotes or unit",
    "int_type": "should be a whole number, with no quotes",
    "bool_type": "should be true or false, with no quotes",
    "string_type": "should be text in quotes",
}


def _describe(problem: ErrorDetails) -> str:
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in problem["loc"])
    kind = problem["type"]
    message = _REMEDIES.get(kind) or re.sub(r"^(Value error,|Input) ", "", problem["msg"])
    found = problem["input"]
    is_quotable = isinstance(found, str | int | float) and not is_secret_name(key.split(".")[-1])
    if is_quotable and kind not in ("unknown_key", "value_error"):
        shown = mask_value(found) if isinstance(found, str) else found
        message += f" (found {repr(shown)[:60]})"
    return f"{key}: {message}" if key else message
