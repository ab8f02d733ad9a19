"""The arguments and flags that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

DEFAULT_OUT = Path("logs")


class FigureFormat(StrEnum):
    SVG = "svg"
    PDF = "pdf"


ConfigName = Annotated[
    str, Argument(metavar="CONFIG", help="A TOML file, or the name of a bundled config.")
]
RunDir = Annotated[Path, Argument(metavar="RUN_DIR", help="The folder of one run.")]
Seed = Annotated[int | None, Option(metavar="N", min=0, help="Replace the config's seed.")]
Out = Annotated[Path, Option(metavar="DIR", help="Where results are written.")]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Replace one config value. May be repeated."),
]
PolicyName = Annotated[
    str | None,
    Option(
        "--policy", metavar="NAME", help="Replace the config's policy: a name or FILE.py:CLASS."
    ),
]
ModelName = Annotated[
    str | None,
    Option("--model", metavar="NAME", help="Replace the OFF-time model: a name or FILE.py:CLASS."),
]
Figures = Annotated[
    FigureFormat | None,
    Option(help="Also write each plot of the report as a file, at a journal's column width."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]


def policy_name(argument: str | None) -> str | None:
    """The name of the policy that --policy gives, whose file is imported if it has one."""
    from coldloop import plugins

    return None if argument is None else plugins.from_argument("policies", argument)


def model_name(argument: str | None) -> str | None:
    """The same for --model."""
    from coldloop import plugins

    return None if argument is None else plugins.from_argument("models", argument)


def overrides(assignments: list[str] | None, flags: dict[str, Any]) -> dict[str, Any]:
    """Config overrides from `--set` and flags, by dotted key. A flag left at None sets nothing."""
    from coldloop.settings import parse_overrides

    given = {key: value for key, value in flags.items() if value is not None}
    return parse_overrides(assignments or []) | given
