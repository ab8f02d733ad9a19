"""The check of a bench: whatever would stop an armed run or make it unsafe, all named at once."""

import asyncio
from collections.abc import Callable, Mapping

from coldloop.bench.check.finding import Finding, Findings
from coldloop.bench.check.listening import Listener
from coldloop.bench.check.needs import unmet_needs
from coldloop.bench.check.proving import prove_plugs
from coldloop.bench.devices import Bench, open_bench
from coldloop.bench.state import KeptState, hold
from coldloop.control.site import BATTERY, DUMP_LOAD, plug_of
from coldloop.devices import Quantity, Role
from coldloop.masking import mask_secrets
from coldloop.site.build import build_site
from coldloop.site.config import TrialConfig
from coldloop.site.notes import site_notes
from coldloop.site.played import fit_script, load_logs
from coldloop.site.preflight import absent_ports, check_lab, unfit

_IDLE_SHARE = 0.01
"""A battery that gives less than this share of its rating counts as idle."""


async def check_bench(
    config: TrialConfig,
    arm: bool,
    timeout_s: float | None,
    wait_s: float = 0.0,
    tell: Callable[[str], None] = lambda text: None,
) -> Findings:
    """Check the config as a run would, and then every device. Without `arm` nothing moves.

    `timeout_s` limits each wait for a reading. With `arm`, each load gets one set-point and each
    fridge loses its power for one lease, after at most `wait_s` of waiting for its compressor to
    start. `tell` hears of the progress.
    """
    logs = load_logs(config.logs)
    config, script_warnings = fit_script(config, logs)
    site = build_site(config, logs, arm=True)
    check_lab(config, site)
    problems, warnings = list(unmet_needs(config, site)), [*logs.warnings, *script_warnings]
    if site.real or site.models:
        warnings += site_notes(config, site, logs, arm=True)
    if not site.real:  # a simulated trial endangers nothing, and soon shows what it lacks
        problems, warnings = [], [*problems, *warnings]
    with hold(device.address for device in site.real):
        async with open_bench(config, site) as bench, bench.links.running():
            findings = _before_any_reading(bench, config)
            absent = absent_ports(site.real)
            for name, problem in absent.items():
                findings[name].problems.append(f"unreachable: {problem}")
            present = {name: one for name, one in findings.items() if name not in absent}
            if present:
                tell("Waiting for the readings of each device.")
            listeners = [Listener(bench, config, one, timeout_s) for one in present.values()]
            await asyncio.gather(*(listener.listen(arm) for listener in listeners))
            _note_unreleased(bench, config, findings, arm)
            if arm:
                await _try_loads(bench, config, present)
                if fridges := [spec for spec in site.fridges if spec.plug in present]:
                    tell("Proving the plugs. A running compressor first gets its minimum on time.")
                    await prove_plugs(bench, config, fridges, findings, wait_s, tell)
                    delays_s = {one.name: findings[one.plug].restart_delay_s for one in fridges}
                    KeptState(config.fridge).save_restart_delays(
                        {name: delay_s for name, delay_s in delays_s.items() if delay_s is not None}
                    )
    return Findings(list(findings.values()), problems, warnings)


def _before_any_reading(bench: Bench, config: TrialConfig) -> dict[str, Finding]:
    findings = {}
    for name, device in bench.devices.items():
        findings[name] = finding = Finding(name, mask_secrets(str(device.address)), device.profile)
        if device.role is Role.PLUG:
            finding.timer = "untried" if bench.links.driver_of[name].has_timer(name) else "none"
            finding.cut = "untried"
    for name, problem in unfit(config, bench.links.driver_of, armed=True):
        findings[name].problems.append(problem)
    return findings


def _note_unreleased(
    bench: Bench, config: TrialConfig, findings: Mapping[str, Finding], arm: bool
) -> None:
    """A fridge that has been left off may be warm, so `--arm` at most gives it power."""
    marked = {plug_of(name) for name in KeptState(config.fridge).unreleased()}
    remedy = "this check only switches it on, so check again" if arm else "run `coldloop release`"
    for name, finding in findings.items():
        if trip := bench.trip(name):
            finding.problems.append(f"its fridge has no power: {trip}")
        elif finding.values.get(Quantity.RELAY.column) == 0 or bench.is_open(name):
            finding.problems.append(f"its fridge has no power; {remedy}")
        elif name in marked:
            finding.problems.append(f"an earlier run did not confirm its release; {remedy}")


async def _try_loads(bench: Bench, config: TrialConfig, findings: Mapping[str, Finding]) -> None:
    """A run waits until each load confirms a set-point. The check sends each a harmless one.

    The dump load gets 0 W. The battery may be balancing an island, so it gets what it draws now.
    """
    most_w = config.grid.battery_max_w
    for name in (DUMP_LOAD, BATTERY):
        if name not in findings or findings[name].problems:
            continue
        power_w = 0.0 if name == DUMP_LOAD else bench.value(name, Quantity.POWER)
        if power_w is None or not -_IDLE_SHARE * most_w <= power_w <= most_w:
            findings[name].warnings.append(
                "no set-point was tried, because it is not known to draw between 0 W and "
                "grid.battery_max_w; watch that it confirms the first one of the armed run"
            )
            continue
        timeout_s = bench.real_s(config.guard.command_timeout_s)
        if failure := await bench.set_power(name, max(power_w, 0.0), timeout_s):
            findings[name].problems.append(
                f"it did not confirm a set-point, so an armed run would wait for ever: {failure}; "
                "check its profile, and that it accepts remote control"
            )
