"""From a config or a recording to a verdict, a report and the test files."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from coldloop import plugins
from coldloop.bench.operator import Operator
from coldloop.devices import Driver
from coldloop.errors import InputError, suggest
from coldloop.fleet.config import checked_overrides, kind_of, load_study
from coldloop.fleet.own_code import with_names
from coldloop.logs import LogSettings
from coldloop.metrics.trial import TrialResult
from coldloop.qualification.battery import battery_use
from coldloop.qualification.bench import BenchUnit
from coldloop.qualification.conditions import with_safety, with_sampling
from coldloop.qualification.nordic_csv import write_nordic_csv
from coldloop.qualification.products import PRODUCTS
from coldloop.qualification.recorded import RecordedTests, read_recording
from coldloop.qualification.report import write_report
from coldloop.qualification.result import Qualification
from coldloop.qualification.rule import Product
from coldloop.qualification.search import search
from coldloop.qualification.study import StudyUnit
from coldloop.qualification.trace import Trace
from coldloop.qualification.unit import ProvidingUnit
from coldloop.qualification.verdict import Judgement, find_tests, judge
from coldloop.records.export import write_csv
from coldloop.records.folders import new_result_dir
from coldloop.reports.results import ReportPath
from coldloop.settings import ConfigSource, bundled_configs, load_config
from coldloop.site.config import TrialConfig

_LEAST_W, _MOST_W = 1e-3, 1e12
_COLUMNS = ["time_s", "frequency_hz", "request_w", "power_w", "baseline_w"]


def qualify(
    source: ConfigSource | Sequence[str | Path],
    product: str,
    overrides: Mapping[str, Any] = {},
    *,
    controller: str | type | None = None,
    policy: str | type | None = None,
    drivers: Mapping[str, str | type[Driver]] = {},
    capacity_w: float | None = None,
    meter_lag_s: float = 1.0,
    out: str | Path = "logs",
    arm: bool = False,
    log_settings: LogSettings | None = None,
    operator: Operator | None = None,
    tell: Callable[[str], None] = lambda text: None,
) -> Qualification:
    """Play a product's tests into a study or a trial's bench, or judge a test that was recorded.

    Args:
        source: A study or a trial, as a bundled name, a path or a dict; or the paths of run records
            or logs that hold a test.
        product: "nordic-fcr-n", "nordic-fcr-d", "nordic-fcr-d-static", "nordic-ffr", "continental-
            fcr" or "pjm-regulation".
        overrides: Values that replace the config's, by dotted key, such as `{"reserve.share":
            0.1}`.
        controller: A name or a subclass of `Controller`, in place of the study's controller.
        policy: A name or a subclass of `Policy`, in place of the trial's policy.
        drivers: For a trial, the driver of each scheme, as `run` takes them.
        capacity_w: The capacity to ask for and to judge against, in watts. By default the largest
            that passes is searched for.
        meter_lag_s: The time constant of the frequency meter that the signal bypassed, in seconds.
            Give 0 if the signal went through the meter.
        out: The folder under which a new one is made for the results.
        arm: Whether real plugs may be switched.
        log_settings: How to read the logs, where that is not plain from them.
        operator: Watches the trials on a bench, and can stop them.
        tell: Is called with a line of text for each step of the work.
    """
    chosen = _product_named(product)
    if capacity_w is not None and not _LEAST_W <= capacity_w <= _MOST_W:
        raise InputError("capacity: give it in watts, above 0: from 1 mW to 1 TW")
    if not 0 <= meter_lag_s <= 60:
        raise InputError("meter lag: give it in seconds, from 0 to 60")
    if capacity_w is not None:
        capacity_w = float(capacity_w)
    meter_lag_s = float(meter_lag_s)
    overrides = checked_overrides(overrides)
    if controller is not None:
        overrides["controller.name"] = plugins.name_of("controllers", controller)
    if policy is not None:
        overrides["policy.name"] = plugins.name_of("policies", policy)
    sources = _source_list(source)
    first, name = sources[0], _name_of(sources[0])
    asked_w, warnings = None, list[str]()
    if _is_config(first):
        with plugins.using_drivers(drivers):
            unit = _unit(chosen, first, overrides, capacity_w, arm, operator or Operator())
            folder, results = new_result_dir(out, f"{name}-{chosen.name}"), list[TrialResult]()
            if isinstance(unit, BenchUnit):
                unit.out, results = folder, unit.results
            asked_w, verdict = search(unit, capacity_w, meter_lag_s, tell)
        fridges: int | None = unit.fridges
        chosen, notes = unit.product, unit.notes(asked_w)  # a study adds its limit on warming
    else:
        if overrides:
            raise InputError(f"{first}: a recording has no {', '.join(overrides)} to set")
        recording = read_recording(sources, log_settings or LogSettings())
        verdict = _judge_recording(chosen, recording, first, capacity_w, meter_lag_s)
        fridges, results = recording.fridges, recording.results
        notes, warnings = recording.notes, recording.warnings
        folder = new_result_dir(out, f"{name}-{chosen.name}")

    verdict = with_safety(verdict, results)
    if battery := battery_use(chosen, verdict.traces.values()):
        notes.append(battery.summary)
    untested = [one.name for one in verdict.requirements if one.value is None]
    limited_by = verdict.limited_by
    if untested and (verdict.capacity_w or not limited_by):
        limited_by = untested[0]
    result = Qualification(
        product=chosen.name,
        passed=verdict.passed,
        capacity_w=0.0 if untested else verdict.capacity_w,
        limited_by=limited_by,
        asked_w=asked_w,
        fridges=fridges,
        requirements=verdict.requirements,
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
        report=ReportPath(folder, "report.html"),
        battery=battery,
    )
    _write_tables(folder, name, chosen, verdict)
    return replace(result, report=write_report(result, chosen, verdict, name))


def _product_named(name: object) -> Product:
    if not isinstance(name, str):
        raise InputError(
            f"product: give one of {', '.join(PRODUCTS)}; the overrides come after the product"
        )
    if product := PRODUCTS.get(name.strip().lower()):
        return product
    raise InputError(f"no product is called {name!r}; {suggest(name, PRODUCTS)}")


def _source_list(source: Any) -> list[Any]:
    """One config, or the paths of runs or logs."""
    if isinstance(source, str | os.PathLike | Mapping):
        return [source]
    if isinstance(source, pd.DataFrame | pd.Series):
        raise InputError("a recorded test is read from files; save the frame with to_csv first")
    sources = list(source)
    if not sources or (len(sources) > 1 and any(_is_config(one) for one in sources)):
        raise InputError("give one config, or else any number of runs or logs")
    return sources


def _name_of(source: ConfigSource) -> str:
    if isinstance(source, Mapping):
        return kind_of(source)
    path = Path(source)
    return path.stem if path.suffix else path.resolve().name


def _is_config(source: ConfigSource) -> bool:
    """A dict, a TOML file or a bare name that is no file. A bundled config goes before a folder."""
    if isinstance(source, Mapping):
        return True
    path = Path(source).expanduser()
    if path.suffix.lower() == ".toml" or (str(source) in bundled_configs() and not path.is_file()):
        return True
    return not path.exists() and str(source).replace("-", "_").isidentifier()


def _unit(
    product: Product,
    config: ConfigSource,
    overrides: Mapping[str, Any],
    capacity_w: float | None,
    arm: bool,
    operator: Operator,
) -> ProvidingUnit:
    if kind_of(config) == "study":
        return StudyUnit(product, load_study(config, overrides), capacity_w)
    trial = load_config(TrialConfig, with_names(config), overrides)
    return BenchUnit(product, trial, capacity_w, arm, operator)


def _tests_in(product: Product, traces: list[Trace], source: str | Path) -> dict[str, Trace]:
    if not (found := find_tests(product, traces)):
        names = ", ".join(test.name for test in product.tests)
        raise InputError(
            f"{source}: holds none of the tests of {product.name} ({names}) whole, with no "
            "gap, and within 7 days; check --product, and the signals in docs/products.md"
        )
    return found


def _judge_recording(
    product: Product,
    recording: RecordedTests,
    source: str | Path,
    capacity_w: float | None,
    meter_lag_s: float,
) -> Judgement:
    """Judge the tests that a recording holds, and add to its warnings."""
    traces = [replace(trace, meter_lag_s=meter_lag_s) for trace in recording.traces]
    found = _tests_in(product, traces, source)
    if recording.power_interval_s > 1.01 * product.log_interval_s:
        recording.warnings.append(
            f"The power was logged every {recording.power_interval_s:g} s, and the operator "
            f"asks for {product.log_interval_s:g} s."
        )
    if lacking := [test.name for test in product.tests if test.name not in found]:
        recording.warnings.append(f"The recording has no test called {', '.join(lacking)}.")
    for test in product.tests:
        if (count := sum(1 for trace in traces for _ in test.find(trace))) > 1:
            recording.warnings.append(
                f"The {test.name} test was found {count} times, and only the longest was judged."
            )
    interval_s = max(trace.interval_s for trace in found.values())
    if not recording.results:  # a run's power is a sum of many reports, and moves every cycle
        interval_s = max(interval_s, recording.power_interval_s)
    return with_sampling(judge(product, found, capacity_w), product, interval_s)


def _write_tables(folder: Path, name: str, product: Product, verdict: Judgement) -> None:
    write_csv(pd.DataFrame(map(asdict, verdict.requirements)), folder / "requirements.csv")
    (tests := folder / "tests").mkdir()
    for test in product.tests:
        if not (trace := verdict.traces.get(test.name)):
            continue
        if product.nordic_service:
            write_nordic_csv(tests, name, product.nordic_service, test, trace)
        else:
            frame = pd.DataFrame(trace.columns)[_COLUMNS].dropna(axis="columns", how="all")
            write_csv(frame.round(4), tests / f"{test.name}.csv")
