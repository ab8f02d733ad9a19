"""Real devices from Python, with no trial."""

import asyncio
import math
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import Future
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from coldloop import plugins
from coldloop.api.trials import to_stderr
from coldloop.bench.check.finding import Findings
from coldloop.bench.check.run import check_bench
from coldloop.bench.probe import Probed, probe_device
from coldloop.bench.release import release_bench
from coldloop.control import Policy
from coldloop.devices import Address, Driver, Role
from coldloop.errors import InputError, suggest
from coldloop.settings import ConfigSource, load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.loops import outside_running_loop

T = TypeVar("T")


class Released(NamedTuple):
    released: list[str]
    """The fridges whose plugs confirmed that they are on."""
    failed: dict[str, str]
    """Each fridge that may be without power, and why."""


def check(
    config: ConfigSource,
    overrides: Mapping[str, Any] = {},
    *,
    arm: bool = False,
    wait_s: float = 0.0,
    timeout_s: float | None = None,
    policy: str | type[Policy] | None = None,
    drivers: Mapping[str, str | type[Driver]] = {},
    tell: Callable[[str], None] = lambda text: None,
) -> Findings:
    """Try every device of a bench. The result has `passed`, `devices`, `problems` and `warnings`.

    Args:
        config: A site file: its path, or a dict with its tables.
        overrides: Values that replace the config's, by dotted key.
        arm: Whether to switch each fridge off for one lease, to prove its plug, and to send each
            load one set-point. Without it nothing is switched.
        wait_s: With `arm`, how long to wait for each compressor to run, up to a day.
        timeout_s: How long to wait for a reading. The default is 20 s plus the device's period.
        policy: Replaces the config's policy, as in `run`.
        drivers: The driver of each scheme, as in `run`.
        tell: Is called with a line of text for each step of the work.
    """
    _check_seconds("wait_s", wait_s, 0, 86400)
    if timeout_s is not None:
        _check_seconds("timeout_s", timeout_s, 0.1)
    if wait_s and not arm:
        raise InputError("wait_s has no effect without arm; add arm=True, or leave wait_s out")
    if policy is not None:
        overrides = {**overrides, "policy.name": plugins.name_of("policies", policy)}
    with plugins.using_drivers(drivers):
        settings = load_config(TrialConfig, config, overrides)
        return _wait_for(check_bench(settings, arm, timeout_s, wait_s=wait_s, tell=tell))


def probe(
    address: str,
    profile: str,
    *,
    timeout_s: float = 15.0,
    role: str | None = None,
    drivers: Mapping[str, str | type[Driver]] = {},
) -> Probed:
    """Read one device once. The result has its `values`, the `missing` ones and its `signals`.

    Args:
        address: The device's address, as in a site file.
        profile: The device's make: a bundled profile, or the path of a TOML file.
        timeout_s: How long to wait for the readings.
        role: The role to read the device in, if its profile has several, such as "meter".
        drivers: The driver of each scheme, as in `run`.
    """
    _check_seconds("timeout_s", timeout_s, 0.1)
    roles = [one.value for one in Role]
    if role is not None and role not in roles:
        raise InputError(f"no role is called {role!r}; {suggest(str(role), roles)}")
    chosen = None if role is None else Role(role)
    with plugins.using_drivers(drivers):
        return _wait_for(probe_device(Address.parse(address), str(profile), timeout_s, chosen))


def release(
    config: ConfigSource,
    overrides: Mapping[str, Any] = {},
    *,
    timeout_s: float = 20.0,
    close_tripped: bool = False,
    drivers: Mapping[str, str | type[Driver]] = {},
    tell: Callable[[str], None] = to_stderr,
) -> Released:
    """Give every fridge of a bench its power back, and set the dump load to 0 W.

    A fridge that may still be without power raises no error. It is in the result's `failed`.

    Args:
        config: A site file: its path, or a dict with its tables.
        overrides: Values that replace the config's, by dotted key.
        timeout_s: How long to keep trying each device.
        close_tripped: Whether to close, once, each plug that its own protection has switched off.
        drivers: The driver of each scheme, as in `run`.
        tell: Is called with each warning. By default they are printed.
    """
    _check_seconds("timeout_s", timeout_s, 0.1)
    with plugins.using_drivers(drivers):
        # The policy has no part in a release, and one that is not at hand must not prevent it.
        settings = load_config(TrialConfig, config, {**overrides, "policy": {}})
        failures = _wait_for(release_bench(settings, timeout_s, tell, close_tripped))
    failed = {name: why for name, why in failures.items() if why}
    for why in dict.fromkeys(failed.values()):
        tell(f"{', '.join(name for name in failed if failed[name] == why)} may be off: {why}")
    return Released([name for name in failures if name not in failed], failed)


def _check_seconds(name: str, value: object, least_s: float, most_s: float = math.inf) -> None:
    if not isinstance(value, Real) or not least_s <= float(value) <= most_s:
        limits = f"at least {least_s:g}" if most_s == math.inf else f"{least_s:g} to {most_s:g}"
        raise InputError(f"{name}: give a number of seconds, {limits}")


def _wait_for(work: Coroutine[Any, Any, T]) -> T:
    """Run `work` on the wall clock, also from a notebook. An interrupt cancels it once."""
    interrupted: Future[None] = Future()

    async def until_interrupted() -> T:
        task = asyncio.create_task(work)
        asyncio.wrap_future(interrupted).add_done_callback(lambda _: task.cancel())
        return await task

    def stop(reason: str) -> None:
        if not interrupted.done():
            interrupted.set_result(None)

    return outside_running_loop(lambda: asyncio.run(until_interrupted()), stop)
