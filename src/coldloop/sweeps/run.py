"""A sweep from its config to its table."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from coldloop import plugins
from coldloop.errors import ColdloopError, InputError
from coldloop.fleet.batch import batch_count
from coldloop.fleet.config import Study, checked_overrides
from coldloop.records.export import write_csv
from coldloop.records.folders import new_result_dir
from coldloop.settings import ConfigSource, config_name, find_config
from coldloop.sweeps.cases import Case, cell, plan
from coldloop.sweeps.config import load_sweep
from coldloop.sweeps.outcome import Outcome, run_case
from coldloop.sweeps.store import Store
from coldloop.sweeps.workers import MOST_PROCESSES, Workers, cluster, local
from coldloop.work import Progress, cores, part_of, unwatched

_RECOUNT_S = 5.0
"""How soon workers that join a cluster are given cases."""


def sweep(
    config: ConfigSource,
    overrides: Mapping[str, Any] = {},
    *,
    controller: str | type | None = None,
    policy: str | type | None = None,
    out: str | Path = "logs",
    scheduler: str | None = None,
    workers: int | None = None,
    fresh: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run the cases that `out` does not hold yet, and return a row for every case.

    Args:
        config: A sweep, a trial or a study: the name of a bundled one, a file's path, or a dict
            with a file's tables. A sweep's `base` may be a dict too.
        overrides: Values by dotted key. `vary.KEY` gives a key's values as a list or an array, and
            any other key of the base is set in every case. A controller or a policy may be a class.
        controller: A name or a subclass of `Controller`, for every case of a study.
        policy: A name or a subclass of `Policy`, for every case of a trial.
        out: The folder that keeps finished cases, and under which a new one is made for the table.
        scheduler: The address of a Dask scheduler to run on, such as "tcp://10.0.0.1:8786".
        workers: How many local processes to run on otherwise. The default is one for each core.
        fresh: Whether to run finished cases again.
        progress: Is called with the share of the work that is done, from 0 to 1.

    Returns:
        A frame with a row for each case. One that fails has the `status` "failed" and an `error`.
        `attrs` holds the `varied` keys, and the new `folder` in which the table is `cases.csv`.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both: a cluster has its own workers")
    if workers is not None and workers not in range(1, MOST_PROCESSES + 1):
        raise InputError(f"workers: give a whole number from 1 to {MOST_PROCESSES}")
    changes = checked_overrides(overrides)
    if controller is not None:
        changes["controller.name"] = plugins.name_of("controllers", controller)
    if policy is not None:
        changes["policy.name"] = plugins.name_of("policies", policy)
    settings = load_sweep(config, changes)
    if isinstance(config, Mapping):
        path, name = None, "cases"
    else:
        path, name = find_config(config), config_name(config)
    cases = plan(settings, path)
    statuses = _Statuses(cases, Store(out), fresh, progress or unwatched)
    if waiting := statuses.waiting():
        if scheduler is None:
            chosen = local(int(workers or cores()))
        else:
            chosen = cluster(scheduler, {kind for case in waiting for kind in case.own_classes})
        with chosen as pool:
            _run(waiting, pool, statuses)
    table = pd.DataFrame(map(statuses.row, cases))
    last = [column for column in ("error", "warnings", "config", "series") if column in table]
    table = table[[*table.columns.drop(last), *last]]
    folder = new_result_dir(out, "sweep-" + name.removeprefix("sweep-"))
    write_csv(table, folder / "cases.csv")
    table.attrs = {
        "name": name,
        "description": settings.description or cases[0].config.description,
        "varied": list(settings.vary),
        "folder": str(folder),
    }
    return table


class _Statuses:
    """What has become of each case. Two that come to the same config run once."""

    def __init__(
        self, cases: Sequence[Case], store: Store, fresh: bool, progress: Progress
    ) -> None:
        self._store, self._progress = store, progress
        self._cases = {case.key: case for case in cases}
        self._ended: dict[str, dict[str, Any]] = {}
        for case in self._cases.values():
            store.keep_config(case)
            if not fresh and (outcome := store.find(case)):
                self._note(case, "kept", outcome)
        progress(len(self._ended) / len(self._cases))

    def waiting(self) -> list[Case]:
        return [case for key, case in self._cases.items() if key not in self._ended]

    def next_progress(self) -> Progress:
        return part_of(self._progress, len(self._ended), len(self._cases))

    def finish(self, case: Case, result: Callable[[], Outcome]) -> None:
        """Only success is stored, so a failed case is tried again by the next sweep."""
        try:
            outcome = result()
        except Exception as error:
            text = str(error) if isinstance(error, ColdloopError) else repr(error)
            self._ended[case.key] = {"status": "failed", "error": text}
        else:
            self._store.keep(case, outcome)
            self._note(case, "done", outcome)
        self._progress(len(self._ended) / len(self._cases))

    def _note(self, case: Case, status: str, outcome: Outcome) -> None:
        row = {"status": status, **outcome.figures, "warnings": "\n".join(outcome.warnings)}
        series = {"series": str(self._store.path(case, "csv"))} if case.keep_series else {}
        self._ended[case.key] = row | series

    def row(self, case: Case) -> dict[str, Any]:
        given = {key: cell(value) for key, value in case.values.items()}
        given["seed"] = case.config.seed
        blank = {"error": "", "warnings": "", "config": str(self._store.path(case, "toml"))}
        row = given | blank | self._ended[case.key]
        row.update(given)  # a figure such as `hours` must not replace the varied key of that name
        return row


def _run(cases: Sequence[Case], workers: Workers, statuses: _Statuses) -> None:
    slots, whole = max(2, workers.slots()), deque[Case]()
    for case in cases:
        if len(cases) < min(slots, _most_shards(case)):  # shards keep more workers busy
            statuses.finish(
                case, partial(run_case, case, workers.executor, statuses.next_progress())
            )
            workers.check()
        else:
            whole.append(case)

    running: dict[Future[Outcome], Case] = {}
    while whole or running:
        # Few cases are sent ahead, because a scheduler holds the logs of each one in memory.
        room = 2 * workers.slots() + 2
        while whole and len(running) < room:
            case = whole.popleft()
            running[workers.executor.submit(run_case, case)] = case
        for future in wait(running, _RECOUNT_S, FIRST_COMPLETED).done:
            statuses.finish(running.pop(future), future.result)
        workers.check()


def _most_shards(case: Case) -> int:
    study = case.config
    return batch_count(study) if isinstance(study, Study) and not study.grid else 1
