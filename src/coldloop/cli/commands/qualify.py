"""coldloop qualify"""

from typing import Annotated

from typer import Argument, Exit, Option

from coldloop.cli.log_options import LogFlags, log_settings, with_log_flags
from coldloop.cli.options import DEFAULT_OUT, Assignments, Figures, Json, Out, Seed, overrides
from coldloop.cli.output import print_json, print_table, report_keys, report_lines, say, warn


@with_log_flags(without=("quantity", "nominal_hz"))
def qualify(
    sources: Annotated[
        list[str],
        Argument(
            metavar="CONFIG_OR_LOGS",
            help="A study or a trial to test; or a recorded test: a run's folder, or logs.",
        ),
    ],
    product: Annotated[
        str,
        Option(
            metavar="NAME",
            help="nordic-fcr-n, nordic-fcr-d, nordic-fcr-d-static, nordic-ffr, continental-fcr "
            "or pjm-regulation.",
        ),
    ],
    capacity: Annotated[
        float | None,
        Option(metavar="WATTS", help="Ask for and judge this capacity, instead of the largest."),
    ] = None,
    controller: Annotated[
        str | None,
        Option(metavar="NAME", help="Replace a study's controller: a name, or FILE.py:CLASS."),
    ] = None,
    policy: Annotated[
        str | None,
        Option(metavar="NAME", help="Replace a trial's policy: a name, or FILE.py:CLASS."),
    ] = None,
    devices: Annotated[
        int | None, Option(metavar="N", min=1, help="Replace a study's number of fridges.")
    ] = None,
    meter_lag: Annotated[
        float,
        Option(metavar="SECONDS", help="The lag of a meter that the signal did not pass through."),
    ] = 1.0,
    arm: Annotated[bool, Option("--arm", help="Let real outputs move.")] = False,
    seed: Seed = None,
    out: Out = DEFAULT_OUT,
    assignments: Assignments = None,
    figures: Figures = None,
    as_json: Json = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Pre-check a fleet, bench or recording against a reserve product.

    Reports each requirement and the largest capacity that passes. The exit status is 1 if a
    requirement is missed or was not tested.

    Example: coldloop qualify static-reserve --product nordic-fcr-d-static
    """
    from dataclasses import asdict

    from coldloop import plugins
    from coldloop.bench.operator import Operator
    from coldloop.cli.live import live_status
    from coldloop.qualification import run
    from coldloop.qualification.result import PRE_CHECK

    flags = {"seed": seed, "devices": devices}
    if controller:
        controller = plugins.from_argument("controllers", controller)
    if policy:
        policy = plugins.from_argument("policies", policy)
    with live_status() as watch:
        result = run.qualify(
            sources,
            product,
            overrides(assignments, flags),
            controller=controller,
            policy=policy,
            capacity_w=capacity,
            meter_lag_s=meter_lag,
            out=out,
            arm=arm,
            log_settings=log_settings(log_flags),
            operator=Operator(watch),
            tell=warn,
        )
    report = result.report(figures=figures)
    for warning in result.warnings:
        warn(f"warning: {warning}")
    if as_json:
        print_json(asdict(result) | report_keys(report))
    else:
        print_table(*result.table())
        say("\n".join(("", *result.notes, "", f"{result.product}: it {result.summary}.")))
        say(f"{PRE_CHECK}\n{report_lines(report)}")
    if not result.passed:
        raise Exit(1)
