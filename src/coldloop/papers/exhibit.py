"""One of a paper's plots made again, and the sweeps that it is made from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from coldloop.errors import ColdloopError
from coldloop.papers.row import Row
from coldloop.sweeps.run import sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Exhibit:
    """A plot, beside what the paper's text says of it."""

    title: str
    says: str
    """The paper's account, in our words."""
    method: str
    """What was run, on how many fridges."""
    rows: list[Row]
    """Each thing that the paper says, checked."""
    draw: Callable[[list["Axes"]], None]
    """Is given the panels, row by row."""
    shape: tuple[int, int] = (1, 2)
    """How many rows and columns of panels."""


@dataclass(frozen=True)
class Sweeper:
    """Runs sweeps with one seed. A case that two of them share runs once."""

    seed: int
    folder: Path

    def cases(
        self,
        base: str,
        fixed: Mapping[str, Any],
        varied: Mapping[str, Sequence[Any]],
        *,
        repeats: int = 1,
        series: bool = False,
    ) -> pd.DataFrame:
        """A sweep's table. `fixed` and `varied` are the `set` and `vary` of a sweep's file."""
        config = {
            "base": base,
            "set": {"seed": self.seed, **fixed},
            "vary": {key: list(values) for key, values in varied.items()},
            "repeats": repeats,
            "series": series,
        }
        table = sweep(config, out=self.folder)
        if errors := table.loc[table["status"] == "failed", "error"].tolist():
            raise ColdloopError(f"a case of the study {base} failed: {errors[0]}")
        return table

    def series(
        self, base: str, fixed: Mapping[str, Any], varied: Mapping[str, Sequence[Any]]
    ) -> dict[Any, pd.DataFrame]:
        """Each case's time series, by its varied value, or by a tuple if several keys vary."""
        paths = self.cases(base, fixed, varied, series=True).set_index(list(varied))["series"]
        return {values: pd.read_csv(path, index_col="time_s") for values, path in paths.items()}


def by_hour(values: "pd.Series[float]") -> "pd.Series[float]":
    """A series against seconds, as one against hours."""
    return values.set_axis(values.index / 3600)
