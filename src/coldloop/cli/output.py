"""What commands print. Results go to standard output; progress and warnings to standard error."""

import json
import math
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TextIO

from coldloop.work import Progress

_json_stream: ContextVar[TextIO | None] = ContextVar("json_stream", default=None)


def printable(text: object) -> str:
    """Text with no control character that could steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text))


def say(text: object) -> None:
    print(printable(text), flush=True)


def warn(text: object) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def command_line(*arguments: object) -> str:
    """A coldloop command that can be pasted into a shell."""
    return shlex.join(["coldloop", *map(str, arguments)])


def report_keys(report: Path) -> dict[str, Any]:
    """A report and the files of its plots, for `print_json`."""
    return {"report": report, "figures": list(getattr(report, "figures", ()))}


def report_lines(report: Path) -> str:
    """Where a report and the files of its plots are."""
    if not (figures := report_keys(report)["figures"]):
        return f"Report: {report.resolve()}"
    folder = figures[0].parent.resolve()
    return f"Report: {report.resolve()}\nFigures: {len(figures)} in {folder}"


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


def print_json(result: dict[str, Any]) -> None:
    """Print one line of strict JSON: NaN becomes null, paths and times become text."""
    print(json.dumps(_plain(result), default=str), file=_json_stream.get(), flush=True)


@contextmanager
def only_json() -> Iterator[None]:
    """Keep standard output for `print_json`. What a user's own class prints goes to the errors."""
    token = _json_stream.set(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _json_stream.reset(token)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = (Column(printable(name), overflow="fold") for name in header)
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*map(printable, row))
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    """Give a function to call with the share done: a bar on a terminal, else a line a quarter."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress as Bar

        with Bar(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(escape(printable(label)), total=1)
            yield lambda share: bar.update(task, completed=share)
        return

    quarters = 0

    def print_line(share: float) -> None:
        nonlocal quarters
        if int(share * 4) > quarters:
            quarters = int(share * 4)
            warn(f"{label}: {share:.0%}")

    yield print_line
