"""Reading one device once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from coldloop.bench.devices import Bench, until
from coldloop.bench.state import hold
from coldloop.devices import Address, Clock, Device, Role
from coldloop.errors import DeviceError, InputError
from coldloop.site.addresses import exclusive_port
from coldloop.site.config import PeriodSettings

_PROBED = "device"
_ROLES = (Role.PLUG, Role.METER, Role.THERMOMETER, Role.LOAD, Role.SIGNAL)
_AFTER_SIGNALS_S = 1.5
"""Once a link's signals have arrived, a value that is missing for this long was wrongly chosen."""


class Probed(NamedTuple):
    values: dict[str, float]
    """One value of all that the device reports, by name with unit."""
    missing: dict[str, str]
    """Why a value is missing, by the same names."""
    signals: list[dict[str, float]]
    """All that a simulator sends, as `Driver.incoming_signals` gives it."""


async def probe_device(
    address: Address, profile: str, timeout_s: float, role: Role | None = None
) -> Probed:
    """A simulator's address needs no `signal` here. Without one, its signals are only listed."""
    roles = [role] if role else _ROLES
    try:
        bench, is_chosen = _bench_of_one(address, profile, roles), True
    except InputError as error:
        if "signal: is missing" not in str(error):
            raise
        any_signal = replace(address, query=(*address.query, ("signal", "0")))
        bench, is_chosen = _bench_of_one(any_signal, profile, roles), False
        if bench.links.driver_of[_PROBED].incoming_signals() is None:
            raise
    driver = bench.links.driver_of[_PROBED]
    if not bench.missing(_PROBED) and driver.incoming_signals() is None:
        raise DeviceError(f"{address}: its profile measures nothing, so there is nothing to read")
    with hold([address] if exclusive_port(address) else []):
        async with bench.links.running():
            if driver.incoming_signals() is not None:
                await _wait_for_signals(bench, address, timeout_s)
                timeout_s = min(timeout_s, _AFTER_SIGNALS_S)
            signals = driver.incoming_signals() or []
            values, missing = await _read_values(bench, timeout_s) if is_chosen else ({}, {})
    if not values and not signals and len(set(missing.values())) == 1:
        raise DeviceError(f"{address}: {missing.popitem()[1]}")
    return Probed(values, missing, signals)


async def _wait_for_signals(bench: Bench, address: Address, timeout_s: float) -> None:
    driver = bench.links.driver_of[_PROBED]
    await until(lambda: bench.links.failures or driver.incoming_signals(), timeout_s)
    if not driver.incoming_signals():
        why = bench.links.failure_of(_PROBED) or "; ".join(await driver.problems(_PROBED))
        raise DeviceError(f"{address}: {why or 'its samples hold no signal'}")


async def _read_values(bench: Bench, timeout_s: float) -> tuple[dict[str, float], dict[str, str]]:
    await until(lambda: bench.links.failures or not bench.missing(_PROBED), timeout_s)
    missing = {
        quantity.column: bench.why_missing(_PROBED, quantity) or f"no reading in {timeout_s:g} s"
        for quantity in bench.missing(_PROBED)
    }
    return bench.values(_PROBED), missing


def _bench_of_one(address: Address, profile: str, roles: Sequence[Role]) -> Bench:
    """A bench of this one device, in the first role that its driver and its profile accept."""
    periods, refusals = PeriodSettings(), []
    periods_s = {Role.PLUG: periods.power_s, Role.THERMOMETER: periods.temperature_s}
    for role in roles:
        device = Device(_PROBED, role, address, profile, periods_s.get(role, periods.meter_s))
        try:
            return Bench([device], Clock())
        except InputError as error:
            refusals.append(error)
    # Every role but the profile's own is refused as "for a meter, not a plug", which is no news.
    raise next((error for error in refusals if ", not a " not in str(error)), refusals[0])
