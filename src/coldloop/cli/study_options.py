"""What the commands that run fleet studies share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Option

Devices = Annotated[int | None, Option(metavar="N", help="How many fridges.")]
Hours = Annotated[float | None, Option(metavar="H", help="How long to simulate.")]
FrequencyLog = Annotated[
    Path | None, Option("--frequency", metavar="LOG", help="Follow this recorded frequency.")
]
ReferenceLog = Annotated[
    Path | None,
    Option("--reference", metavar="LOG", help="Track this multiple of the usual power."),
]


def study_flags(
    seed: int | None,
    devices: int | None,
    hours: float | None,
    frequency: Path | None,
    reference: Path | None,
    assignments: list[str] | None,
) -> dict[str, Any]:
    """The flags as overrides of a study. A log takes the place of its signal and its grid."""
    from coldloop.cli.options import overrides
    from coldloop.errors import InputError

    if frequency and reference:
        raise InputError("give --frequency or --reference, not both")
    changes = overrides(assignments, {"seed": seed, "devices": devices, "hours": hours})
    if log := frequency or reference:
        kind = "frequency" if frequency else "reference"
        changes |= {"signal.kind": kind, "signal.path": str(log.expanduser().absolute())}
        changes["grid"] = None
    return changes


@contextmanager
def result_dir(out: Path, label: str) -> Iterator[Path]:
    """A new folder, made before the work so that a bad --out is told early; removed if unused."""
    from coldloop.records.folders import new_result_dir

    folder = new_result_dir(out, label)
    try:
        yield folder
    finally:
        if not any(folder.iterdir()):
            folder.rmdir()
