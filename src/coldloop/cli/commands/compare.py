"""coldloop compare"""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from coldloop.cli.log_options import LogFlags, with_log_flags
from coldloop.cli.options import (
    DEFAULT_OUT,
    Assignments,
    ConfigName,
    Figures,
    Json,
    Out,
    Seed,
    overrides,
)
from coldloop.cli.output import (
    print_json,
    print_table,
    progress,
    report_keys,
    report_lines,
    say,
    warn,
)
from coldloop.cli.study_options import (
    Devices,
    FrequencyLog,
    Hours,
    ReferenceLog,
    check_out,
    plugin_names,
    print_results,
    study_flags,
)
from coldloop.errors import InputError


@with_log_flags(without=("quantity",))
def compare(
    config: ConfigName,
    policies: Annotated[
        list[str] | None,
        Option(
            "--policy",
            metavar="NAME",
            help="For a trial: a name, or FILE.py:CLASS. Repeat for each one. By default, the "
            "config's own, none and shed-all.",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        Option(metavar="N", help="For a trial: how many seeds. By default 10."),
    ] = None,
    controllers: Annotated[
        list[str] | None,
        Option(
            "--controller",
            metavar="NAME",
            help="For a study: a name, or FILE.py:CLASS. Repeat for each one. By default, all "
            "installed.",
        ),
    ] = None,
    devices: Devices = None,
    hours: Hours = None,
    frequency: FrequencyLog = None,
    reference: ReferenceLog = None,
    seed: Seed = None,
    out: Out = DEFAULT_OUT,
    assignments: Assignments = None,
    figures: Figures = None,
    as_json: Json = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Compare policies on the same trials, or fleet controllers on one study.

    Policies run on the same seeds, and are measured over script.control_for_s from the start of
    control. The exit status is 1 after a violation, an alarm or a collapse. The flags from
    --controller to --reference, and those for reading a log, are for a study.

    Example: coldloop compare syslab --policy adaptive --policy shed-all --trials 8

    Example: coldloop compare vrettos --devices 10000 --hours 2
    """
    from coldloop.settings import config_kind

    if config_kind(config) == "trial":
        study_only = (controllers, devices, hours, frequency, reference)
        if log_flags or any(flag is not None for flag in study_only):
            raise InputError(
                f"{config} is a trial, so compare it with --policy, --trials and --set. "
                "--controller, --devices, --hours and the flags for logs are for a study, whose "
                'file says kind = "study"'
            )
        changes = overrides(assignments, {"seed": seed})
        names = plugin_names("policies", policies)
        _compare_policies(config, names, changes, trials, out, figures=figures, as_json=as_json)
        return

    if policies or trials is not None:
        raise InputError(
            f"{config} is not a trial, and --policy and --trials are for one; compare a study's "
            "controllers with --controller"
        )
    changes = study_flags(
        seed=seed,
        devices=devices,
        hours=hours,
        frequency=frequency,
        reference=reference,
        assignments=assignments,
        log_flags=log_flags,
    )
    names = plugin_names("controllers", controllers)
    _compare_controllers(config, names, changes, out, figures=figures, as_json=as_json)


def _compare_policies(
    config: str,
    names: list[str],
    changes: dict[str, Any],
    trials: int | None,
    out: Path,
    *,
    figures: str | None,
    as_json: bool,
) -> None:
    import coldloop
    from coldloop.api.comparisons import ComparedPolicies
    from coldloop.reports import policies as reports

    with progress("Comparing") as done:
        comparison = coldloop.compare(
            config, names, changes, trials=trials, out=out, workers=None, progress=done
        )
        report = comparison.report(figures=figures)
    assert isinstance(comparison, ComparedPolicies)
    for warning in comparison.warnings():
        warn(f"warning: {warning}")
    if as_json:
        print_json(comparison.summary() | report_keys(report))
    else:
        say(f"{reports.describe_window(comparison)}\n")
        print_table(*reports.figures_table(comparison))
        if len(comparison.policies) > 1:
            say("")
            print_table(*reports.differences_table(comparison))
        for table in reports.event_tables(comparison):
            say("")
            print_table(*table)
        say(f"\n{report_lines(report)}")
    if any(policy.has_failed for policy in comparison.policies):
        raise Exit(1)


def _compare_controllers(
    config: str,
    names: list[str],
    changes: dict[str, Any],
    out: Path,
    *,
    figures: str | None,
    as_json: bool,
) -> None:
    import coldloop
    from coldloop.api.comparisons import ComparedControllers
    from coldloop.reports.study import comparison_table, describe

    check_out(out)
    with progress("Comparing") as done:
        comparison = coldloop.compare(config, names, changes, progress=done)
        report = comparison.report(out, figures=figures)
    assert isinstance(comparison, ComparedControllers)
    results = list(comparison.results.values())
    found = {"controllers": [one.summary for one in results], "warnings": results[0].warnings}
    header, rows = comparison_table(comparison)
    title = describe(results[0].summary)
    print_results(
        found=found, header=header, rows=rows, report=report, as_json=as_json, title=title
    )
