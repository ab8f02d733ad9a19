"""coldloop run"""

from typing import Annotated, Any

from typer import Exit, Option

from coldloop.cli.log_options import LogFlags, log_settings, with_log_flags
from coldloop.cli.options import (
    DEFAULT_OUT,
    Assignments,
    ConfigName,
    Figures,
    Json,
    ModelName,
    Out,
    PolicyName,
    Seed,
    model_name,
    overrides,
    policy_name,
)
from coldloop.cli.output import print_json, progress, report_keys, warn
from coldloop.cli.page_options import Dashboard, Host, Port, page_address
from coldloop.errors import InputError


@with_log_flags(fridges=True)
def run(
    config: ConfigName,
    trials: Annotated[
        int, Option(metavar="N", min=1, help="Run N trials, each with the next seed.")
    ] = 1,
    policy: PolicyName = None,
    model: ModelName = None,
    grid: Annotated[
        str | None,
        Option(metavar="NAME", help="Replace the simulated lab's grid: a name or FILE.py:CLASS."),
    ] = None,
    fridges: Annotated[
        str | None, Option(metavar="PATH", help="Play these power logs: a file, folder or glob.")
    ] = None,
    frequency: Annotated[
        str | None, Option(metavar="LOG", help="Play this frequency instead of the meter's.")
    ] = None,
    speed: Annotated[
        float | None, Option(metavar="X", help="Run X times faster than the wall clock.")
    ] = None,
    arm: Annotated[bool, Option("--arm", help="Let real outputs move.")] = False,
    report: Annotated[
        bool, Option(" /--no-report", show_default=False, help="Write the record only.")
    ] = True,
    dashboard: Dashboard = False,
    host: Host = None,
    port: Port = None,
    seed: Seed = None,
    out: Out = DEFAULT_OUT,
    assignments: Assignments = None,
    figures: Figures = None,
    as_json: Json = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Run a trial: simulated, on emulators or on a bench.

    Ctrl-C releases every fridge and ends the trial. The exit status is 1 after a violation, an
    alarm or an island's collapse, or if a plug did not confirm its release.

    The flags from --quantity on say how to read --fridges, or --frequency if that is the only log.

    Example: coldloop run syslab --trials 8 --policy adaptive
    """
    from contextlib import ExitStack
    from dataclasses import asdict
    from functools import cache

    import coldloop
    from coldloop import plugins
    from coldloop.cli.live import live_status
    from coldloop.cli.results import print_trials

    if figures and not report:
        raise InputError("--figures writes the report's plots; remove it, or --no-report")
    with ExitStack() as shown:
        # Only a batch of trials tells its progress, so the bar is opened on first use.
        bar = cache(lambda: shown.enter_context(progress("trials")))
        results = coldloop.run(
            config,
            overrides(assignments, {"seed": seed, "speed": speed}),
            policy=policy_name(policy),
            model=model_name(model),
            grid=plugins.from_argument("grids", grid) if grid else None,
            trials=trials,
            out=out,
            arm=arm,
            fridges=fridges,
            frequency=frequency,
            log_settings=log_settings(log_flags) if log_flags else None,
            workers=None,
            dashboard=dashboard,
            tell=warn,
            watch=shown.enter_context(live_status()),
            progress=lambda share: bar()(share),
            **page_address(dashboard, host, port),
        )
    found: dict[str, Any] = {"trials": [asdict(result) for result in results]}
    try:
        if written := print_trials(results, quiet=as_json, report=report, figures=figures):
            found |= report_keys(written)
    finally:  # the results are given even if the report cannot be written
        if as_json:
            print_json(found)
    if any(result.has_failed for result in results):
        raise Exit(1)
