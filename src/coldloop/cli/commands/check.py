"""coldloop check"""

from typing import Annotated

from typer import Exit, Option

from coldloop.cli.options import Assignments, ConfigName, Json, overrides
from coldloop.cli.output import print_json, print_table, say, warn


def check(
    config: ConfigName,
    arm: Annotated[
        bool, Option("--arm", help="Prove each plug's timer: its fridge is off for one lease.")
    ] = False,
    timeout: Annotated[
        float | None,
        Option(metavar="S", min=0.1, help="Wait this long for a device, not 20 s plus its period."),
    ] = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Try every device of a bench at once, and name every problem.

    Example: coldloop check my-bench.toml --arm
    """
    import asyncio
    from dataclasses import asdict

    from coldloop.settings import load_config
    from coldloop.trial.check import check_bench
    from coldloop.trial.config import TrialConfig

    settings = load_config(TrialConfig, config, overrides(assignments, {}))
    warn("Waiting for a reading of each device" + (", then for each plug's timer" if arm else ""))
    findings = asyncio.run(check_bench(settings, arm, timeout))
    failed = sum(bool(finding.problems) for finding in findings)
    if as_json:
        devices = [asdict(finding) | {"passed": not finding.problems} for finding in findings]
        print_json({"passed": not failed, "devices": devices})
    elif findings:
        rows = [
            [
                one.name,
                one.profile,
                ", ".join(f"{name} {value:g}" for name, value in one.values.items()),
                one.timer or "",
                "; ".join(one.problems) or "ok",
            ]
            for one in findings
        ]
        print_table(["Device", "Profile", "Reads", "Timer", "Result"], rows)
        say(
            f"{failed} of {len(findings)} devices have problems." if failed else "The bench passed."
        )
    else:
        say("The config is valid. All its devices are simulated, so there is none to try.")
    if failed:
        raise Exit(1)
