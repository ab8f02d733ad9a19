"""Several policies on the same simulated trials, measured over the same window."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from coldloop.bench.operator import Operator
from coldloop.errors import ColdloopError, InputError
from coldloop.metrics.trial import EVENT_FIGURES, TrialResult, event_column
from coldloop.settings import ConfigSource, load_config
from coldloop.site.config import TrialConfig
from coldloop.site.played import Logs, fit_script, load_logs
from coldloop.sweeps.intervals import Estimated, mean_of, median_of
from coldloop.sweeps.window import measure_window
from coldloop.trial.run import preflight
from coldloop.trial.series import is_virtual, run_trials
from coldloop.work import Progress, part_of

BASELINES = ("none", "shed-all")
MOST_TRIALS = 1000
MEANS = ("rms_error_hz", "energy_shed_wh", "switchings", "warmest_c")
"""The figures that are given as means over the trials."""
_MOST_WARNINGS = 4


@dataclass(frozen=True)
class PolicyTrials:
    """One policy's trials. `measure_window` describes their figures and traces."""

    name: str
    figures: pd.DataFrame
    """A row for each trial, indexed by its seed."""
    traces: list[pd.DataFrame]

    @property
    def needed_restoring(self) -> int:
        return int(self.figures["needed_restoring"].sum())

    @property
    def restored(self) -> int:
        return int((self.figures["restore_time_s"] < math.inf).sum())

    @property
    def violations(self) -> int:
        return int(self.figures["violations"].sum())

    @property
    def collapses(self) -> int:
        return int(self.figures["collapsed"].sum())

    @property
    def has_failed(self) -> bool:
        return bool(self.violations or self.collapses or self.figures["alarms"].any())

    def of_event(self, number: int, figure: str) -> "pd.Series[float]":
        return self.figures[event_column(number, figure)]

    def event_restored(self, number: int) -> int:
        """In how many trials the frequency came back after this event, or never left."""
        return int((self.of_event(number, "restore_time_s") < math.inf).sum())

    def event_estimates(self, number: int) -> dict[str, Estimated]:
        """An event's median restore time, and the means of its other figures."""
        means = {key: mean_of(self.of_event(number, key)) for key in EVENT_FIGURES}
        restore_time_s = median_of(self.of_event(number, "restore_time_s").dropna())
        return means | {"restore_time_s": restore_time_s}

    def event_differences_from(self, other: "PolicyTrials", number: int) -> dict[str, Estimated]:
        """As `differences_from`, for an event's figures."""
        return {
            key: mean_of(self.of_event(number, key) - other.of_event(number, key))
            for key in EVENT_FIGURES
        }

    def estimates(self) -> dict[str, Estimated]:
        """The median restore time of the trials that needed restoring, and the `MEANS`."""
        restore_time_s = median_of(self.figures["restore_time_s"].dropna())
        means = {key: mean_of(self.figures[key]) for key in MEANS}
        return {"median_restore_time_s": restore_time_s} | means

    def differences_from(self, other: "PolicyTrials") -> dict[str, Estimated]:
        """Mean differences, seed by seed. The restore time's is of the seeds that both restored."""
        keys = ("restore_time_s", *MEANS)
        return {key: mean_of(self.figures[key] - other.figures[key]) for key in keys}


@dataclass(frozen=True)
class PolicyComparison:
    config: TrialConfig
    """The first trial of the first policy."""
    window_s: float
    """The time from the start of control that every figure covers."""
    policies: list[PolicyTrials]

    @property
    def seeds(self) -> list[int]:
        return self.policies[0].figures.index.tolist()

    def failures(self) -> list[str]:
        """The violations and the collapses, which overturn the figures."""
        return [
            f"{policy.name} broke a temperature or lockout limit {policy.violations} times"
            for policy in self.policies
            if policy.violations
        ] + [
            f"under {policy.name} the island collapsed in {policy.collapses} of {len(self.seeds)} "
            "trials, whose figures mean nothing"
            for policy in self.policies
            if policy.collapses
        ]

    def warnings(self) -> list[str]:
        """The `failures`, and the most frequent of the trials' own warnings."""
        texts = self.failures()
        names_of: dict[tuple[str, int], list[str]] = defaultdict(list)
        for policy in self.policies:
            trials = policy.figures["warnings"]
            for text, count in Counter(t for lines in trials for t in lines.splitlines()).items():
                names_of[text, count].append(policy.name)
        commonest_first = sorted(names_of, key=lambda warning: -warning[1])
        for text, count in commonest_first[:_MOST_WARNINGS]:
            names = ", ".join(names_of[text, count])
            texts.append(f"{names}, in {count} of {len(self.seeds)} trials: {text}")
        if len(names_of) > _MOST_WARNINGS:
            texts.append(f"trials.csv has {len(names_of) - _MOST_WARNINGS} more")
        return texts

    def summary(self) -> dict[str, Any]:
        """The figures as the command's JSON gives them. docs/comparing-policies.md has the keys."""
        first, entries = self.policies[0], []
        for policy in self.policies:
            estimates = policy.estimates()
            entry = {
                "policy": policy.name,
                "needed_restoring": policy.needed_restoring,
                "restored": policy.restored,
                **{key: one.value for key, one in estimates.items()},
                "violations": policy.violations,
                "collapses": policy.collapses,
                "release_nadir_hz": mean_of(policy.figures["release_nadir_hz"]).value,
                "intervals": _intervals(estimates),
                "events": list(self._event_entries(policy)),
            }
            if policy is not first:
                differences = policy.differences_from(first)
                entry["against_first"] = {key: one._asdict() for key, one in differences.items()}
            entries.append(entry)
        return {
            "policies": entries,
            "window_s": self.window_s,
            "seeds": self.seeds,
            "warnings": self.warnings(),
        }

    def _event_entries(self, policy: PolicyTrials) -> Iterator[dict[str, Any]]:
        first = self.policies[0]
        for number, event in enumerate(self.config.events, 1):
            estimates = policy.event_estimates(number)
            entry = event.model_dump() | {key: one.value for key, one in estimates.items()}
            entry |= {"restored": policy.event_restored(number), "intervals": _intervals(estimates)}
            if policy is not first:
                differences = policy.event_differences_from(first, number)
                entry["against_first"] = {key: one._asdict() for key, one in differences.items()}
            yield entry


def _intervals(estimates: Mapping[str, Estimated]) -> dict[str, list[float]]:
    return {key: [one.low, one.high] for key, one in estimates.items()}


def compare_policies(
    config: ConfigSource,
    names: Sequence[str],
    overrides: Mapping[str, Any],
    *,
    trials: int,
    out: Path,
    progress: Progress | None = None,
    workers: int | None = None,
) -> PolicyComparison:
    """Run each policy on the same seeds.

    Args:
        config: A simulated trial. Its seed is the first.
        names: The policies. With none, the config's own is set beside the baselines.
        overrides: Values that replace the config's, by dotted key.
        trials: How many seeds.
        out: The folder in which each trial's record gets a folder of its own.
        progress: Is called with the share of the work that is done, from 0 to 1.
        workers: How many processes the trials may use. None is one for each core.
    """
    if trials not in range(1, MOST_TRIALS + 1):
        raise InputError(f"trials: give a whole number from 1 to {MOST_TRIALS}")
    if not names:
        own = load_config(TrialConfig, config, overrides).policy.name
        names = list(dict.fromkeys([own, *BASELINES]))
    cases = [load_config(TrialConfig, config, {**overrides, "policy.name": name}) for name in names]
    if not is_virtual(cases[0]):
        raise InputError(
            "policies are compared only on simulated trials, at full speed; remove the devices' "
            "addresses, [lab.wire] and speed, or use `coldloop run`"
        )
    logs = load_logs(cases[0].logs)
    for case in cases:
        preflight(case, logs)

    window_s, policies = _window_s(cases[0], logs), []
    for number, case in enumerate(cases):
        done = part_of(progress, number, len(cases))
        results = _results(_lasting(case, window_s), int(trials), out, done, workers)
        figures, traces = zip(*(measure_window(one, window_s) for one in results), strict=True)
        by_seed = pd.DataFrame(figures).set_index("seed")
        policies.append(PolicyTrials(case.policy.name, by_seed, list(traces)))
    return PolicyComparison(cases[0], window_s, policies)


def _window_s(config: TrialConfig, logs: Logs) -> float:
    """The longest that control may last, by the script and by the logs that it plays."""
    script = fit_script(config, logs)[0].script
    played = [signal for signal in (logs.frequency, logs.request) if signal]
    left_s = [signal.time_s[-1] + 1 - script.control_at_s for signal in played]
    window_s = float(min([script.control_for_s, *left_s]))
    if window_s <= 0:
        raise InputError("a log ends before control begins; lower script.control_at_s")
    return window_s


def _lasting(config: TrialConfig, window_s: float) -> TrialConfig:
    """The same trial, which goes on to the end of the window even if its control ends early."""
    if not config.script.until_restored:
        return config
    script = config.script.model_copy(update={"settle_s": max(config.script.settle_s, window_s)})
    return config.model_copy(update={"script": script})


def _results(
    config: TrialConfig, trials: int, out: Path, progress: Progress, workers: int | None
) -> Iterator[TrialResult]:
    """Every seed's trial. `run_trials` ends its series at one that leaves a fridge unreleased."""
    operator, done = Operator(), 0

    def advance(share_of_rest: float) -> None:
        progress((done + share_of_rest * (trials - done)) / trials)

    while done < trials:
        results = run_trials(
            config.model_copy(update={"seed": config.seed + done}),
            out,
            label=config.policy.name,
            trials=trials - done,
            operator=operator,
            progress=advance,
            workers=workers,
        )
        if reason := operator.stop_reason or results[-1].stopped_by:
            raise ColdloopError(f"stopped by {reason}, so the policies were not compared")
        done += len(results)
        yield from results
