"""The figures of a trial whose policy follows a request, from the gauges in its record."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coldloop.control.controller import Phase
from coldloop.metrics.steps import count_sheds
from coldloop.records.trial import RecordedTrial

GAUGES = ("request_w", "baseline_w", "delivered_w", "capacity_w", "capacity_for_s", "owed_j")
"""A policy that records these and `endurance_s` is judged as a reserve."""
MINUTE_S = 60.0
REBOUND_WINDOW_S = 300.0
_UNMET_SHARE = 0.1


@dataclass(frozen=True)
class ReserveResult:
    """How a request was followed. Power is counted from the policy's own baseline.

    A figure is None if nothing was requested, or if the trial ended before the request did.
    """

    request_w: float | None
    delivered_w: float | None
    """Means over the time in which a reduction was requested."""
    requested_s: float
    mean_error_pct: float | None
    """The mean absolute error of that time's one-minute means, over the mean request."""
    unmet_s: float
    """The minutes in which over a tenth of the request was missing, as in the minute before."""
    rebound_w: float | None
    """The highest five-minute mean above the baseline once a request had ended."""
    rebound_pct: float | None
    """`rebound_w` as a share of the largest request."""
    cut_short: bool
    """Whether control ended before the energy was paid back."""
    capacity_w: float
    capacity_for_s: float
    """What the policy said it could hold, and for how long, as control began."""
    endurance_s: float | None
    """How long it said it could hold the first request."""
    sheds: int
    most_sheds: int
    """The sheds of all fridges, and of the one that was shed most often."""
    true_reduction_w: float | None = None
    """With simulated fridges only: the true mean reduction, against the same ones left alone."""


def reserve_gauge_chunks(run: RecordedTrial) -> Iterator[pd.DataFrame]:
    """The gauges of `run` from the start of control, with a row for each cycle, in chunks.

    No chunk is empty. There is none if the policy does not follow a request.
    """
    names = [*GAUGES, "endurance_s"]
    source = f"FROM gauges WHERE time_s >= ? AND name IN ({', '.join('?' * len(names))})"
    values = [run.phase_starts_s.get(Phase.CONTROL, math.inf), *names]
    if run.select_value(f"SELECT count(DISTINCT name) {source}", values) < len(names):
        return
    for rows in _whole_cycles(run.select_chunks(f"SELECT * {source} ORDER BY rowid", values)):
        table = rows.groupby(["time_s", "name"])["value"].last().unstack()
        table = table.reindex(columns=names).dropna(subset="request_w")
        if not table.empty:
            yield table


def _whole_cycles(chunks: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The same rows, divided so that no cycle is split between two chunks."""
    rows = next(chunks)
    for following in chunks:
        is_split = rows["time_s"] == following["time_s"].iloc[0]
        yield rows[~is_split]
        rows = pd.concat([rows[is_split], following])
    yield rows


def reserve_gauges(run: RecordedTrial) -> pd.DataFrame:
    """All of `reserve_gauge_chunks(run)` in memory. Empty for any other kind of policy."""
    chunks = list(reserve_gauge_chunks(run))
    return pd.concat(chunks) if chunks else pd.DataFrame()


def window_means(
    gauges: pd.DataFrame, window_s: float, first_s: float | None = None
) -> pd.DataFrame:
    """The means of consecutive windows, indexed by the windows' middles.

    Args:
        gauges: Rows indexed by lab time.
        window_s: The length of a window.
        first_s: When the first window begins. By default that is at the first row.
    """
    if first_s is None:
        first_s = gauges.index[0]
    return gauges.groupby(first_s + ((gauges.index - first_s) // window_s + 0.5) * window_s).mean()


class MinuteMeans:
    """`window_means` over minutes, for rows that come in chunks."""

    def __init__(self) -> None:
        self._first_s = 0.0
        self._unfinished: pd.DataFrame | None = None

    def add(self, gauges: pd.DataFrame) -> pd.DataFrame:
        """Take the next rows, `gauges`, and give the means of the minutes that are now complete."""
        if self._unfinished is None:
            self._first_s = gauges.index[0]
        else:
            gauges = pd.concat([self._unfinished, gauges])
        minute = (gauges.index - self._first_s) // MINUTE_S
        self._unfinished = gauges[minute == minute[-1]]
        return window_means(gauges, MINUTE_S, self._first_s).iloc[:-1]

    def last(self) -> pd.DataFrame:
        """The means of the last minute, once every row has been added."""
        assert self._unfinished is not None
        return window_means(self._unfinished, MINUTE_S, self._first_s)


class _Delivery:
    """Sums over the cycles in which a reduction was requested."""

    def __init__(self) -> None:
        self.endurance_s: float | None = None
        self.largest_request_w = 0.0
        self._sums_w, self._counts = np.zeros(2), np.zeros(2)
        self._minutes = MinuteMeans()
        self._means_w: list[pd.DataFrame] = []

    @property
    def begun(self) -> bool:
        return self.endurance_s is not None

    def add(self, gauges: pd.DataFrame) -> None:
        if not self.begun:
            self.endurance_s = float(gauges["endurance_s"].iloc[0])
        power_w = gauges[["request_w", "delivered_w"]]
        self.largest_request_w = max(self.largest_request_w, float(power_w["request_w"].max()))
        self._sums_w += power_w.sum().to_numpy()
        self._counts += power_w.count().to_numpy()
        self._means_w.append(self._minutes.add(power_w))

    def figures(self) -> tuple[float | None, float | None, float | None, float]:
        """`request_w`, `delivered_w`, `mean_error_pct` and `unmet_s` of a `ReserveResult`."""
        if not self.begun:
            return None, None, None, 0.0
        with np.errstate(invalid="ignore"):  # a policy may never have known what it delivered
            request_w, delivered_w = (self._sums_w / self._counts).tolist()
        minutes = pd.concat([*self._means_w, self._minutes.last()])
        missing_w = minutes["request_w"] - minutes["delivered_w"]
        error_pct = float(100 * missing_w.abs().mean() / request_w)
        short = missing_w > _UNMET_SHARE * minutes["request_w"]
        unmet_s = float(MINUTE_S * (short & short.shift(fill_value=False)).sum())
        return request_w, delivered_w, error_pct, unmet_s


class _Rebound:
    """The highest mean, over a sliding window, of the power above the baseline."""

    def __init__(self) -> None:
        self._first_s = 0.0
        self._recent_w: pd.Series[float] | None = None
        self._highest_w = self._latest_w = math.nan
        self._has_filled = False

    def add(self, excess_w: "pd.Series[float]") -> None:
        new = len(excess_w)
        if self._recent_w is None:
            self._first_s = excess_w.index[0]
        else:
            excess_w = pd.concat([self._recent_w, excess_w])
        elapsed_s = excess_w.index - self._first_s
        self._recent_w = excess_w[elapsed_s >= elapsed_s[-1] - REBOUND_WINDOW_S]
        window = pd.Timedelta(seconds=REBOUND_WINDOW_S)
        means_w = excess_w.set_axis(pd.to_timedelta(elapsed_s, unit="s")).rolling(window).mean()
        full_w = means_w.iloc[-new:][elapsed_s[-new:] >= REBOUND_WINDOW_S]
        self._has_filled = not full_w.empty
        self._highest_w = float(np.fmax(self._highest_w, full_w.max()))
        self._latest_w = float(means_w.iloc[-1])

    def highest_w(self) -> float | None:
        """The mean of all values if they do not fill a window, and None if there are none."""
        if self._recent_w is None:
            return None
        return max(self._highest_w if self._has_filled else self._latest_w, 0.0)


def measure_reserve(run: RecordedTrial) -> ReserveResult | None:
    """The figures of `run` as a reserve, or None if its policy does not follow a request."""
    release_s = run.phase_starts_s.get(Phase.RELEASE, math.inf)
    delivery, rebound = _Delivery(), _Rebound()
    first = None
    requested_s = owed_j = 0.0
    asked_at_s = None  # the time of the last cycle of the chunk before, if it had a request
    for gauges in reserve_gauge_chunks(run):
        if first is None:
            first = gauges.iloc[0]
        asked = gauges["request_w"] > 0
        after = ~asked if delivery.begun else asked.cummax() & ~asked
        if asked.any():
            delivery.add(gauges[asked])
        if after.any():
            rebound.add(-gauges["delivered_w"][after])
        if asked_at_s is not None:
            requested_s += gauges.index[0] - asked_at_s
        requested_s += gauges.index.to_series().diff().shift(-1)[asked].sum()
        asked_at_s = gauges.index[-1] if asked.iloc[-1] else None
        if gauges.index[0] < release_s:
            owed_j = gauges["owed_j"][gauges.index < release_s].iloc[-1]
    if first is None:
        return None
    request_w, delivered_w, error_pct, unmet_s = delivery.figures()
    rebound_w, sheds = rebound.highest_w(), count_sheds(run)
    return ReserveResult(
        request_w=request_w,
        delivered_w=delivered_w,
        requested_s=float(requested_s),
        mean_error_pct=error_pct,
        unmet_s=unmet_s,
        rebound_w=rebound_w,
        rebound_pct=None if rebound_w is None else 100 * rebound_w / delivery.largest_request_w,
        cut_short=bool(owed_j > 0),
        capacity_w=float(first["capacity_w"]),
        capacity_for_s=float(first["capacity_for_s"]),
        endurance_s=delivery.endurance_s,
        sheds=sheds.total(),
        most_sheds=max(sheds.values(), default=0),
        true_reduction_w=run.meta.get("true_reduction_w"),
    )
