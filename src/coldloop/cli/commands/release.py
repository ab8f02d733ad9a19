"""coldloop release"""

from typing import Annotated

from typer import Exit, Option

from coldloop.cli.options import Assignments, ConfigName, Json, overrides
from coldloop.cli.output import print_json, say, warn


def release(
    config: ConfigName,
    timeout: Annotated[
        float, Option(metavar="S", min=0.1, help="Seconds to keep trying each device.")
    ] = 20.0,
    close_tripped: Annotated[
        bool,
        Option(
            "--close-tripped",
            help="Also close, once, each plug that its own protection has switched off. Find the "
            "fault first.",
        ),
    ] = False,
    arm: Annotated[bool, Option("--arm", hidden=True)] = False,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Give every fridge of a bench its power back.

    This also sets the dump load to 0 W. Both are the safe state, so no --arm is needed.
    A plug that has tripped is named, and left off. If a plug was off, every relay is read again
    after 15 s. The exit status is 1 if a fridge may be without power.

    Example: coldloop release my-bench.toml
    """
    import asyncio

    from coldloop.bench.release import release_bench
    from coldloop.settings import load_config
    from coldloop.site.config import TrialConfig

    # The policy has no part in a release, and one that is not at hand must not prevent it.
    settings = load_config(TrialConfig, config, overrides(assignments, {"policy": {}}))
    failures = asyncio.run(release_bench(settings, timeout, warn, close_tripped))
    failed = [name for name, failure in failures.items() if failure]
    for why in dict.fromkeys(filter(None, failures.values())):
        warn(f"{', '.join(name for name in failed if failures[name] == why)} may be off: {why}")
    if as_json:
        print_json(
            {"released": [name for name in failures if not failures[name]], "failed": failed}
        )
    else:
        say(f"{len(failures) - len(failed)} of {len(failures)} plugs confirmed that they are on.")
    if failed:
        raise Exit(1)
