"""coldloop run"""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from coldloop.cli.options import DEFAULT_OUT, Assignments, ConfigName, Json, Out, Seed, overrides
from coldloop.cli.output import print_json, progress


def run(
    config: ConfigName,
    trials: Annotated[
        int, Option(metavar="N", min=1, help="Run N trials, each with the next seed.")
    ] = 1,
    policy: Annotated[
        str | None, Option(metavar="NAME", help="Replace the config's policy.")
    ] = None,
    fridges: Annotated[
        str | None, Option(metavar="PATH", help="Play these power logs: a file, folder or glob.")
    ] = None,
    speed: Annotated[
        float | None, Option(metavar="X", help="Run X times faster than the wall clock.")
    ] = None,
    arm: Annotated[bool, Option("--arm", help="Let real outputs move.")] = False,
    seed: Seed = None,
    out: Out = DEFAULT_OUT,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Run a trial: simulated, on emulators or on a bench.

    Ctrl-C releases every fridge and ends the trial. The exit status is 1 after a violation, or if
    a plug did not confirm its release.

    Example: coldloop run syslab --trials 8 --policy adaptive
    """
    from contextlib import ExitStack
    from dataclasses import asdict

    from coldloop.cli.live import live_status
    from coldloop.cli.results import print_trials
    from coldloop.settings import load_config
    from coldloop.trial.config import TrialConfig
    from coldloop.trial.operator import Operator
    from coldloop.trial.series import is_virtual, run_trials

    flags = {"seed": seed, "speed": speed, "policy.name": policy, "logs.fridges.path": fridges}
    settings = load_config(TrialConfig, config, overrides(assignments, flags))
    operator = Operator()
    with ExitStack() as shown:
        if is_virtual(settings) and trials > 1:
            advance = shown.enter_context(progress("trials"))
        else:
            operator.watchers.append(shown.enter_context(live_status()))
            advance = None
        results = run_trials(settings, out, Path(config).stem, trials, arm, operator, advance, None)
    if as_json:
        print_json({"trials": [asdict(result) for result in results]})
    print_trials(results, quiet=as_json)
    if any(result.violations or result.unreleased for result in results):
        raise Exit(1)
