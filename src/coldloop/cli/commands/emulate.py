"""coldloop emulate"""

from typing import Annotated

from typer import Option

from coldloop.cli.driver_options import Drivers, driver_flags
from coldloop.cli.options import (
    DEFAULT_OUT,
    Assignments,
    ConfigName,
    Json,
    Out,
    PolicyName,
    Seed,
    overrides,
    policy_name,
)
from coldloop.cli.output import command_line, print_json, print_table, say, warn


def emulate(
    config: ConfigName,
    speed: Annotated[
        float | None, Option(metavar="X", help="Run the lab X times faster than the wall clock.")
    ] = None,
    policy: PolicyName = None,
    drivers: Drivers = None,
    seed: Seed = None,
    out: Out = DEFAULT_OUT,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Serve simulated devices over their real protocols, to rehearse a bench.

    They listen on loopback ports and pseudo-terminals until Ctrl-C. The command writes a site
    file with their addresses, for `check`, `run` and `release` to use from another terminal.

    Example: coldloop emulate syslab-wire
    """
    import asyncio
    import math

    from coldloop.bench.devices import until
    from coldloop.bench.emulate import serve_lab
    from coldloop.bench.operator import Operator
    from coldloop.records.folders import new_result_dir
    from coldloop.settings import load_config
    from coldloop.site.config import TrialConfig

    flags = {"seed": seed, "speed": speed, "policy.name": policy_name(policy)}
    settings = load_config(TrialConfig, config, overrides(assignments, flags))
    repeated = driver_flags(drivers)
    if policy:
        repeated.append(f"--policy={policy}")
    operator = Operator()

    async def serve() -> None:
        async with serve_lab(settings, new_result_dir(out, "emulate")) as served:
            rows = [(one.name, str(one.address), one.profile) for one in served.endpoints]
            if as_json:
                endpoints = [
                    dict(zip(("name", "address", "profile"), row, strict=True)) for row in rows
                ]
                print_json({"endpoints": endpoints, "site_file": served.site_file.resolve()})
            else:
                print_table(["Device", "Address", "Profile"], rows)
                say(f"In another terminal: {command_line('check', served.site_file, *repeated)}")
            warn("Serving until Ctrl-C.")
            await until(lambda: operator.stop_reason, math.inf)

    with operator.taking_signals():
        asyncio.run(serve())
