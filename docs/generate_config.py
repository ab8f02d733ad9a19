"""Write config.md from the settings' models: python docs/generate_config.py"""

import ast
import inspect
import json
import re
from enum import Enum
from itertools import pairwise
from pathlib import Path
from typing import Literal, get_args, get_origin

from coldloop import plugins
from coldloop.fleet.config import Study, StudyGrid
from coldloop.fleet.population import Normal
from coldloop.logs import LogSettings
from coldloop.plant.settings import Emulated
from coldloop.settings import Config, Settings
from coldloop.site.config import DeviceEntry, TrialConfig
from coldloop.sweeps.config import Sweep
from coldloop.toml import MAX_FILE_BYTES, MAX_NESTING

PAGE = Path(__file__).with_name("config.md")
HEAD = f"""\
# Config keys

<!-- Written by `python docs/generate_config.py`. Edit the settings' docstrings. -->

A config is a TOML file that describes [a trial](#a-trial), [a study](#a-study) or
[a sweep](#a-sweep). `coldloop init --list` shows the bundled ones. Each key's name ends in its
unit. A relative path is looked for beside the config first, and then in the working directory.

`--set key=value` replaces one value: `--set guard.min_off_s=120`, or `--set fridge.2.rated_w=90`
for the second `[[fridge]]`. An unknown key, a wrong type or an impossible value is refused before
anything starts. A file may be UTF-8, UTF-16 or cp1252, with any line ends, up to
{MAX_FILE_BYTES >> 20} MiB and nested up to {MAX_NESTING} deep.
"""
SHARED = {DeviceEntry: "A device", Emulated: "An emulated device", LogSettings: "A log"}
"""Tables that stand in several places."""


def link(heading):
    anchor = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
    return f"[{heading}](#{anchor})"


def one_line(text):
    return " ".join((text or "").split()).replace("|", "\\|")


def parts(annotation):
    """A type, and all that it is made of."""
    yield annotation
    for part in (*get_args(annotation), *getattr(annotation, "metadata", ())):
        yield from parts(part)


def subclasses_in(field, base):
    found = (part for part in parts(field.annotation) if isinstance(part, type))
    return [part for part in dict.fromkeys(found) if issubclass(part, base) and part is not Normal]


def subclass_in(field, base):
    return next(iter(subclasses_in(field, base)), None)


def toml(value):
    if isinstance(value, tuple):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return json.dumps(value)
    if value >= 1e6 and isinstance(value, float):
        return f"{value / 1e9:g}e9" if value >= 1e9 else f"{value / 1e6:g}e6"
    return f"{value:_.10g}" if value >= 10_000 else f"{value:g}".replace("e-0", "e-")


def allowed(field):
    """The choices, or the upper limit of a single number."""
    if choices := subclass_in(field, Enum):
        return f"One of {', '.join(f'`{one}`' for one in choices)}."
    if get_origin(field.annotation) is Literal and len(choices := get_args(field.annotation)) > 1:
        return f"One of {', '.join(f'`{one}`' for one in choices)}."
    rules = [*field.metadata, *parts(field.annotation)]
    least, most = ([getattr(r, end) for r in rules if hasattr(r, end)] for end in ("ge", "le"))
    if not most or (least[:1] in ([], [0]) and most[0] == 1):
        return ""
    return f"From {least[0]:,} to {most[0]:,}." if least else f"At most {most[0]:,}."


def docstring(owner, key):
    """The string below a field. pydantic could find it, but that would slow every command."""
    (definition,) = ast.parse(inspect.getsource(owner)).body
    for line, below in pairwise(definition.body):
        if isinstance(line, ast.AnnAssign) and line.target.id == key:
            return below.value.value if isinstance(below, ast.Expr) else ""
    return ""


def row(key, field, about):
    default = "required" if field.is_required() else ""
    meaning = [one_line(about), allowed(field)]
    if table := subclass_in(field, Settings):
        meaning.append(f"{link(SHARED[table])}.")
    elif not default and (value := field.get_default(call_default_factory=True)) is not None:
        default = f"`{toml(value)}`"
    return f"| `{key}` | {default} | {' '.join(filter(None, meaning))} |"


class Reference:
    """Lists each key once: a table that inherits keys links to where they stand."""

    def __init__(self):
        self.lines = [HEAD]
        self.homes = {}

    def section(self, level, heading, model, path="", about=""):
        rows, inner, elsewhere = [], [], {}
        for key, field in model.model_fields.items():
            owner = next(one for one in model.__mro__ if key in inspect.get_annotations(one))
            table, meaning = subclass_in(field, Settings), docstring(owner, key)
            if table and table not in SHARED:
                name = f"{path}.{key}".lstrip(".")
                inner += [(name, form, field, meaning) for form in subclasses_in(field, Settings)]
            elif (home := self.homes.setdefault((owner, key), heading)) == heading:
                rows.append(row(key, field, meaning))
            elif owner is not Config:
                elsewhere.setdefault(home, []).append(f"`{key}`")
        texts = [one_line(model.__doc__), one_line(about)]
        texts += [f"It takes {', '.join(keys)}: see {link(at)}." for at, keys in elsewhere.items()]
        self.lines += [f"{'#' * level} {heading}", ""]
        self.lines += [text, ""] if (text := " ".join(filter(None, texts))) else []
        self.lines += ["| Key | Default | Meaning |", "|---|---|---|", *rows, ""] if rows else []
        for name, table, field, meaning in inner:
            brackets = f"[[{name}]]" if get_origin(field.annotation) is tuple else f"[{name}]"
            if table is StudyGrid:  # the second form of a study's [grid]
                self.section(3, f"`{brackets}` with a name", table, name)
            else:
                self.section(3, f"`{brackets}`", table, name, meaning)

    def plugins(self, group, key):
        for name in sorted(plugins.installed(group)):
            if (model := plugins.load(group, name).settings_model).model_fields:
                self.section(3, f"`[{key}.{name}]`", model, f"{key}.{name}")


def page():
    reference = Reference()
    reference.section(2, "Every config", Config)
    for model, heading in SHARED.items():
        reference.section(3, heading, model)
    reference.section(2, "A trial", TrialConfig)
    reference.plugins("policies", "policy")
    reference.plugins("models", "model")
    reference.section(2, "A study", Study)
    reference.plugins("controllers", "controller")
    reference.plugins("grids", "grid")
    reference.section(2, "A sweep", Sweep)
    return "\n".join(reference.lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
