"""coldloop check"""

from typing import Annotated

from typer import Exit, Option

from coldloop.cli.driver_options import Drivers, driver_flags
from coldloop.cli.options import Assignments, ConfigName, Json, PolicyName, overrides, policy_name
from coldloop.cli.output import command_line, print_json, say, warn
from coldloop.errors import InputError
from coldloop.masking import mask_value


def check(
    config: ConfigName,
    arm: Annotated[
        bool,
        Option(
            "--arm",
            help="Switch each fridge off for one lease, to prove that its plug cuts the power and "
            "that the timer brings it back. This also measures the restart delay, and sends each "
            "load one set-point.",
        ),
    ] = False,
    wait: Annotated[
        float,
        Option(
            metavar="S",
            min=0,
            max=86400,
            help="With --arm, wait up to this many seconds for each compressor to run. Only a "
            "running one can prove that its plug cuts the power.",
        ),
    ] = 0.0,
    timeout: Annotated[
        float | None,
        Option(
            metavar="S",
            min=0.1,
            help="Seconds to wait for a reading. The default is 20 s plus the device's period.",
        ),
    ] = None,
    policy: PolicyName = None,
    drivers: Drivers = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Try every device of a bench at once, and name every problem.

    Without --arm, nothing is switched. The exit status is 1 if there is a problem.

    Example: coldloop check my-bench.toml --arm
    """
    from dataclasses import asdict

    import coldloop
    from coldloop.cli.findings import print_findings

    if wait and not arm:
        raise InputError("--wait has no effect without --arm; add --arm, or leave --wait out")
    given = overrides(assignments, {"policy.name": policy_name(policy)})
    findings = coldloop.check(config, given, arm=arm, wait_s=wait, timeout_s=timeout, tell=warn)
    devices = findings.devices
    if as_json:
        entries = [asdict(device) | {"passed": not device.problems} for device in devices]
        print_json({"passed": findings.passed, **asdict(findings), "devices": entries})
    else:
        print_findings(findings)
        failed = sum(bool(device.problems) for device in devices)
        unproven = sum(device.cut == "unproven" for device in devices)
        if devices or findings.warnings:
            say("")
        if failed:
            say(f"{failed} of {len(devices)} devices have problems.")
        elif not findings.passed:
            say("The devices work, but the config has problems.")
        elif not devices:
            say("All devices of this config are simulated, so there is none to try.")
        elif unproven:
            say(f"The bench passed. The cut is unproven for {unproven} of its plugs.")
        elif not arm and any(device.timer == "untried" for device in devices):
            say("The bench passed. To prove its plugs, which switches each fridge off once:")
            flags = [f"--set={mask_value(one)}" for one in assignments or []]
            if policy:
                flags.append(f"--policy={policy}")
            say(command_line("check", config, "--arm", *flags, *driver_flags(drivers)))
        else:
            say("The bench passed.")
    if not findings.passed:
        raise Exit(1)
