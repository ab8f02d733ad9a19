"""All the papers' figures in one table."""

import importlib
import os
import tempfile
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from coldloop.errors import InputError, suggest
from coldloop.papers.exhibit import Exhibit, Sweeper
from coldloop.work import Progress, part_of

PAPERS = {
    "lakshmanan": "Lakshmanan, Marinelli, Hu and Bindner (2016)",
    "tindemans": "Tindemans and Strbac (2021)",
    "vrettos": "Vrettos, Ziras and Andersson (2016)",
    "ziras": "Ziras, Vrettos and You (2018)",
}


class Reproduction(NamedTuple):
    table: pd.DataFrame
    """As `reproduce` returns it, with the rows of the exhibits too."""
    exhibits: dict[str, list[Exhibit]]
    """Each paper's plots, if they were asked for."""


def run_papers(
    paper: str | None,
    seed: int,
    frequency_logs: Sequence[str | Path] | str | Path,
    *,
    full: bool,
    progress: Progress | None,
) -> Reproduction:
    """The work of `coldloop.reproduce`, which explains the arguments."""
    if isinstance(frequency_logs, str | os.PathLike):
        frequency_logs = [frequency_logs]
    if not isinstance(seed, Integral):
        raise InputError("seed: give a whole number; a paper's studies take no overrides")
    if paper is not None and paper.lower() not in PAPERS:
        raise InputError(f"no paper is called {paper!r}; {suggest(paper, PAPERS)}")
    names = list(PAPERS) if paper is None else [paper.lower()]
    if frequency_logs and "vrettos" not in names:
        raise InputError(f"only vrettos takes a frequency log; leave it out for {paper}")
    modules = {name: importlib.import_module(f"{__package__}.{name}") for name in names}
    # The logs are read first, so that a bad one is refused before minutes of work.
    days = modules["vrettos"].days(frequency_logs) if frequency_logs else None
    rows, exhibits = [], dict[str, list[Exhibit]]()
    stages = 2 if full else 1
    for number, (name, module) in enumerate(modules.items()):
        done = part_of(progress, stages * number, stages * len(names))
        if name == "vrettos":
            found = module.rows(int(seed), done, days)
        else:
            found = module.rows(int(seed), done)
        if full:
            done = part_of(progress, stages * number + 1, stages * len(names))
            exhibits[name] = _exhibits(name, int(seed), done)
            found += [row for exhibit in exhibits[name] for row in exhibit.rows]
        rows += [{"paper": name, **row._asdict()} for row in found]
    return Reproduction(pd.DataFrame(rows, dtype=object).astype({"holds": bool}), exhibits)


def _exhibits(paper: str, seed: int, progress: Progress) -> list[Exhibit]:
    """The cases are kept only meanwhile, so that none comes from an earlier version of the code."""
    makers = importlib.import_module(f"{__package__}.plots.{paper}").EXHIBITS
    exhibits = []
    with tempfile.TemporaryDirectory() as folder:
        for make in makers:
            exhibits.append(make(Sweeper(seed, Path(folder))))
            progress(len(exhibits) / len(makers))
    return exhibits
