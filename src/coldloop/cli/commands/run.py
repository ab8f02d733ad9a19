"""coldloop run"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from coldloop.cli.log_options import LogFlags, in_table, with_log_flags
from coldloop.cli.options import (
    DEFAULT_OUT,
    Assignments,
    ConfigName,
    Json,
    ModelName,
    Out,
    PolicyName,
    Seed,
    model_name,
    overrides,
    policy_name,
)
from coldloop.cli.output import print_json, progress, warn
from coldloop.cli.page_options import Dashboard, Host, Port, page_address
from coldloop.errors import InputError

if TYPE_CHECKING:
    from coldloop.site.config import TrialConfig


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
    as_json: Json = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Run a trial: simulated, on emulators or on a bench.

    Ctrl-C releases every fridge and ends the trial. The exit status is 1 after a violation or an
    alarm, or if a plug did not confirm its release.

    The flags from --quantity on say how to read --fridges, or --frequency if that is the only log.

    Example: coldloop run syslab --trials 8 --policy adaptive
    """
    from contextlib import ExitStack
    from dataclasses import asdict

    from coldloop import plugins
    from coldloop.bench.operator import Operator
    from coldloop.cli.live import live_status
    from coldloop.cli.results import print_trials
    from coldloop.settings import config_name, load_config
    from coldloop.site.config import TrialConfig
    from coldloop.trial.series import is_virtual, run_trials

    flags = {"seed": seed, "speed": speed, "policy.name": policy_name(policy)}
    flags["model.name"] = model_name(model)
    flags["lab.grid.name"] = plugins.from_argument("grids", grid) if grid else None
    flags |= {"logs.fridges.path": fridges, "logs.frequency.path": frequency}
    given = overrides(assignments, flags)
    settings = load_config(TrialConfig, config, given)
    if log_flags:
        given |= _log_overrides(
            log_flags, settings, frequency_alone=bool(frequency and not fridges)
        )
        settings = load_config(TrialConfig, config, given)
    operator, address = Operator(), page_address(dashboard, host, port)
    with ExitStack() as shown:
        page = None
        if dashboard:
            from coldloop.dashboard.live import live_page, watchable

            settings = watchable(settings)
            page = shown.enter_context(live_page(operator, settings, arm, **address))
            warn(f"Live page: {page.link}")
        if is_virtual(settings) and trials > 1:
            advance = shown.enter_context(progress("trials"))
        else:
            operator.watchers.append(shown.enter_context(live_status()))
            advance = None
        results = run_trials(
            settings,
            out,
            label=config_name(config),
            trials=trials,
            arm=arm,
            operator=operator,
            progress=advance,
            workers=None,
        )
        if page:
            page.end(results)
    if as_json:
        print_json({"trials": [asdict(result) for result in results]})
    print_trials(results, quiet=as_json, report=report)
    if any(result.has_failed for result in results):
        raise Exit(1)


def _log_overrides(flags: LogFlags, config: "TrialConfig", frequency_alone: bool) -> dict[str, Any]:
    """The flags for reading a log, as overrides of a log that the trial has."""
    logs = config.logs
    if frequency_alone or (logs.frequency and not logs.fridges):
        return in_table("logs.frequency", flags)
    if not logs.fridges:
        raise InputError(
            "the flags from --quantity on say how to read a log, and this trial has none; add "
            "--fridges or --frequency. The grid's own frequency is --set grid.nominal_hz=HZ"
        )
    values = in_table("logs.fridges", flags)
    if logs.frequency and "nominal_hz" in flags:
        values["logs.frequency.nominal_hz"] = values.pop("logs.fridges.nominal_hz")
    return values
