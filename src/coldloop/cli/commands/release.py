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
    import coldloop

    given = overrides(assignments, {})
    released, failed = coldloop.release(
        config, given, timeout_s=timeout, close_tripped=close_tripped, tell=warn
    )
    if as_json:
        print_json({"released": released, "failed": list(failed)})
    else:
        say(f"{len(released)} of {len(released) + len(failed)} plugs confirmed that they are on.")
    if failed:
        raise Exit(1)
