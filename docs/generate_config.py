"""Write config.md from the settings' models: python docs/generate_config.py"""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from coldloop import plugins
from coldloop.settings import MAX_FILE_BYTES, MAX_NESTING, Settings
from coldloop.trial.config import TrialConfig

PAGE = Path(__file__).with_name("config.md")
HEAD = f"""\
# Config keys

This page is generated from the models by `python docs/generate_config.py`.

A config is a TOML file, and its `kind` says which command takes it: a trial goes to `run`, a study
to `simulate`, a sweep to `sweep`. `coldloop init --list` shows the bundled ones. Units are in the
keys' names. A path counts from the config's folder if something is there, and otherwise from the
working directory.

`--set key=value` replaces one value: `--set guard.min_off_s=120`, or `--set fridge.2.rated_w=90`
for the second `[[fridge]]`. An unknown key, a wrong type or an impossible value is refused before
anything starts. A file may be UTF-8, UTF-16 or cp1252, with any line ends, up to {MAX_FILE_BYTES >> 20} MiB and
nested up to {MAX_NESTING} deep.
"""


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return [annotation]
    return [model for part in get_args(annotation) for model in tables_in(part)]


def one_line(text):
    return " ".join((text or "").split()).replace("|", "\\|")


def sections(model, path, seen):
    """The table of one model's keys, then those of the tables inside it."""
    rows, inner = [], []
    for key, field in model.model_fields.items():
        meaning, default = one_line(field.description), ""
        if found := tables_in(field.annotation):
            name = f"{path}.{key}".lstrip(".")
            many = get_origin(field.annotation) is tuple
            if found[0] not in seen:
                seen[found[0]] = f"[[{name}]]" if many else f"[{name}]"
                inner.append((found[0], name))
                continue
            meaning = f"{meaning} A table like `{seen[found[0]]}`.".strip()
        elif field.default is not None and not field.is_required():
            default = f"`{json.dumps(field.get_default(call_default_factory=True))}`"
        if get_origin(field.annotation) is Literal and len(get_args(field.annotation)) > 1:
            meaning += f" One of {', '.join(f'`{one}`' for one in get_args(field.annotation))}."
        rows.append(f"| `{key}` | {'required' if field.is_required() else default} | {meaning} |")
    lines = [f"### `{seen[model]}`", ""] if path else []
    lines += [one_line(model.__doc__), ""] if model.__doc__ else []
    lines += ["| Key | Default | Meaning |", "|---|---|---|", *rows, ""] if rows else []
    return lines + [line for child, name in inner for line in sections(child, name, seen)]


def plugin_sections(group, table, seen):
    lines = []
    for name in sorted(plugins.installed(group)):
        model = plugins.load(group, name).settings_model
        if model in seen:
            lines += [f"### `[{table}.{name}]`", "", f"As `{seen[model]}`.", ""]
        elif model.model_fields:
            seen[model] = f"[{table}.{name}]"
            lines += sections(model, f"{table}.{name}", seen)
    return lines


def page():
    from coldloop.fleet.config import Study
    from coldloop.fleet.sweep.config import Sweep

    seen = {}
    lines = [HEAD, "## A trial", "", *sections(TrialConfig, "", seen)]
    lines += plugin_sections("policies", "policy", seen)
    lines += ["## A study", "", *sections(Study, "", seen)]
    lines += plugin_sections("controllers", "controller", seen)
    lines += ["## A sweep", "", *sections(Sweep, "", seen)]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
