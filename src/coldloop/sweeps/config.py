"""A sweep's config file: a base config, and the values that its keys take."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from coldloop.fleet.config import checked_overrides, kind_of
from coldloop.fleet.own_code import with_names
from coldloop.settings import Config, ConfigSource, check, find_config, load_config, plain
from coldloop.toml import read_toml

MOST_CASES = 10_000


class Sweep(Config):
    """Runs a base config with every combination of some values.

    `seed` and `description`, if given, replace those of the base.
    """

    kind: Literal["sweep"] = "sweep"
    """The kind of config. `coldloop sweep` takes a sweep."""
    base: str | dict[str, Any]
    """A trial or a study: a file beside this one, a path, a bundled name, or its own tables."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Dotted keys of the base, with the value that they have in every case."""
    vary: dict[str, Any] = Field(default_factory=dict)
    """Dotted keys of the base, each with an array of values. Every combination is a case."""
    repeats: Annotated[int, Field(ge=1)] = 1
    """How often each combination runs, each time with the next seed."""
    series: bool = False
    """Whether each study's time series is kept as CSV. The report plots the first six."""

    @field_validator("base", mode="before")
    @classmethod
    def _names_a_config(cls, base: Any) -> Any:
        if not isinstance(base, str | dict) or not base:
            raise ValueError('name a trial or a study, such as "vrettos"')
        return base

    @field_validator("set", "vary")
    @classmethod
    def _by_dotted_key(cls, table: dict[str, Any]) -> dict[str, Any]:
        pairs = list(_dotted(table))
        flat = dict(pairs)
        if len(flat) < len(pairs):
            raise ValueError("a key is there twice, with and without quotes; remove one")
        return flat

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        for key, values in self.vary.items():
            if not isinstance(values, list | tuple) or not values:
                raise ValueError(f"vary.{key}: give an array, such as [1, 2], or move it to [set]")
            if len({repr(value) for value in values}) < len(values):
                raise ValueError(f"vary.{key}: a value is there twice; remove one")
            if key in self.set:
                raise ValueError(f"{key} is in both [set] and [vary]; remove one")
        if "seed" in self.vary and self.repeats > 1:
            raise ValueError("repeats already varies the seed; remove it, or vary.seed")
        count = self.repeats * math.prod(len(values) for values in self.vary.values())
        if count > MOST_CASES:
            raise ValueError(
                f"{count:,} cases, and the limit is {MOST_CASES:,}; list fewer values, lower "
                "repeats or split the sweep"
            )
        return self

    def combinations(self) -> Iterator[dict[str, Any]]:
        """The last key changes fastest."""
        for values in itertools.product(*self.vary.values()):
            yield dict(zip(self.vary, values, strict=True))


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key that has no quotes as nested tables."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def load_sweep(config: ConfigSource, overrides: Mapping[str, Any] = {}) -> Sweep:
    """A trial or a study is a sweep of one case. An override of a base's key holds in all cases."""
    overrides = plain(checked_overrides(overrides))
    base: str | dict[str, Any]
    if isinstance(config, Mapping):
        config = base = plain(with_names(config))
        source, has_base = "config", "base" in base
    else:
        path = find_config(config)
        base, source, has_base = str(path.absolute()), str(path), "base" in read_toml(path)
    kind = kind_of(config)
    if kind in ("trial", "study") and not has_base:
        several = any(key.startswith(("vary", "repeats")) for key in overrides)
        given = Sweep(base=base, series=kind == "study" and not several)
    else:
        given = load_config(Sweep, config)
    table = given.model_dump(exclude={"seed"})
    fixed, varied = table["set"], table["vary"]
    if "seed" in given.model_fields_set and "seed" not in varied:
        fixed.setdefault("seed", given.seed)
    table["base"] = overrides.pop("base", table["base"])
    for dotted, value in _dotted(overrides):
        if dotted in ("repeats", "series", "description"):
            table[dotted] = value
        elif dotted.startswith("vary."):
            key = dotted.removeprefix("vary.")
            fixed.pop(key, None)
            varied[key] = value
        else:
            key = dotted.removeprefix("set.")
            varied.pop(key, None)
            fixed[key] = value
    return check(Sweep, table, source)
