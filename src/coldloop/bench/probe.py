"""Reading one device once."""

from collections.abc import Sequence

from coldloop.bench.devices import Bench, until
from coldloop.bench.state import hold
from coldloop.devices import Address, Clock, Device, Role
from coldloop.errors import DeviceError, InputError
from coldloop.site.addresses import exclusive_port
from coldloop.site.config import PeriodSettings

_PROBED = "device"
_ROLES = (Role.PLUG, Role.METER, Role.THERMOMETER, Role.LOAD, Role.SIGNAL)


async def probe_device(
    address: Address, profile: str, timeout_s: float, role: Role | None = None
) -> tuple[dict[str, float], dict[str, str]]:
    """One value of all that a device reports, and why any is missing; both by name with unit."""
    bench = _bench_of_one(address, profile, [role] if role else _ROLES)
    if not bench.missing(_PROBED):
        raise DeviceError(f"{address}: its profile measures nothing, so there is nothing to read")
    with hold([address] if exclusive_port(address) else []):
        async with bench.links.running():
            await until(lambda: bench.links.failures or not bench.missing(_PROBED), timeout_s)
            values = bench.values(_PROBED)
            reasons = {
                quantity.column: bench.why_missing(_PROBED, quantity)
                or f"no reading in {timeout_s:g} s"
                for quantity in bench.missing(_PROBED)
            }
    if not values and len(set(reasons.values())) == 1:
        raise DeviceError(f"{address}: {reasons.popitem()[1]}")
    return values, reasons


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
