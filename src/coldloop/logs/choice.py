"""Which of a table's series to read, and as what."""

import numpy as np

from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs.channels import MEASURED, STATES, Channel, listed
from coldloop.logs.cold_rooms import NamedColumns, named_channels
from coldloop.logs.known import Known
from coldloop.logs.settings import LogSettings
from coldloop.logs.unit_names import UNITS
from coldloop.logs.units import looks_like_mains


def choose(
    channels: list[Channel],
    named_columns: NamedColumns,
    known: Known,
    settings: LogSettings,
    notes: list[str],
) -> list[Channel]:
    """The channels to read, each with its quantity."""
    if not channels:
        raise InputError("has times but no column of numbers; check what was exported")
    wanted = settings.quantity
    if wanted in (None, Quantity.POWER) and not settings.column:
        _offer_energy(channels, settings)
    if named := named_channels(channels, named_columns):
        return _with_named(named, channels, known, settings, notes)
    if settings.column:
        return _by_name(channels, settings, notes)
    offered = [c for c in channels if not known.read or c.column in known.read]
    quantities = (wanted,) if wanted else (*MEASURED, Quantity.RELAY)
    chosen = [
        channel
        for channel in offered
        if channel.quantity in quantities
        and (channel.quantity is not Quantity.RELAY or known.read or _is_switch(channel))
    ]
    only_relays = all(channel.quantity is Quantity.RELAY for channel in chosen)
    if not chosen or (only_relays and not wanted):
        chosen += _by_guess(offered, settings, notes)
    left = [c for c in channels if _is_unknown(c) and not c.numbers.switched[c.rows].any()]
    if left and not known.read:
        notes.append(f"not read: {listed(left)}{_how_to_read(left)}")
    return chosen


def _offer_energy(channels: list[Channel], settings: LogSettings) -> None:
    """Energy is read as power if the table has no power, or if a flag speaks of energy."""
    has_power = any(
        channel.quantity is Quantity.POWER
        or (_is_unknown(channel) and channel.meaning.hinted is Quantity.POWER)
        for channel in channels
    )
    energies = [channel for channel in channels if channel.meaning.is_energy]
    is_asked_for = settings.energy or (settings.unit and UNITS[settings.unit].is_energy)
    if energies and is_asked_for:
        for channel in channels:
            if channel.quantity is Quantity.POWER:
                channel.quantity = None
                channel.meaning = channel.meaning._replace(foreign=True)
    if is_asked_for or not has_power:
        for channel in energies:
            channel.quantity = Quantity.POWER


def _how_to_read(channels: list[Channel]) -> str:
    """The flags are offered only for columns that may hold what the reader takes."""
    readable = [c for c in channels if _is_unknown(c) and not _strange_unit(c)]
    if not readable:
        return ""
    which = "any of them" if readable == channels else listed(readable)
    return f"; --column with --quantity reads {which}"


def _strange_unit(channel: Channel) -> str:
    return channel.strange_unit(channel.meaning.hinted or Quantity.FREQUENCY)


def _with_named(
    named: list[Channel],
    channels: list[Channel],
    known: Known,
    settings: LogSettings,
    notes: list[str],
) -> list[Channel]:
    """A fridge's named columns, and the table's others that none of them stands in for."""
    if settings.column:
        others = _by_name([c for c in channels if c not in named], settings, notes)
        return sorted(named + others, key=channels.index)
    wanted = {settings.quantity} if settings.quantity else {*MEASURED, Quantity.RELAY}
    if settings.cabinet:
        wanted -= {Quantity.TEMPERATURE}
    if settings.compressor:
        wanted -= {Quantity.POWER, Quantity.RELAY}
    offered = [c for c in channels if not known.read or c.column in known.read]
    others = [
        channel
        for channel in offered
        if channel.quantity in wanted
        and (channel.quantity is not Quantity.RELAY or known.read or channel.is_state)
    ]
    return [channel for channel in channels if channel in named or channel in others]


def _is_unknown(channel: Channel) -> bool:
    return not channel.quantity and not channel.meaning.foreign


def _is_switch(channel: Channel) -> bool:
    values = channel.values
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def _by_name(channels: list[Channel], settings: LogSettings, notes: list[str]) -> list[Channel]:
    for pattern in settings.column:
        if not any(channel.is_called(pattern) for channel in channels):
            there = listed(channels)
            raise InputError(f"--column {pattern}: no such column of numbers; there are {there}")
    chosen = [channel for channel in channels if any(map(channel.is_called, settings.column))]
    for channel in chosen:
        if channel.meaning.is_energy:
            channel.quantity = Quantity.POWER
    # A glob that fits a power does not ask for the energy beside it.
    if any(c.quantity is Quantity.POWER and not c.meaning.is_energy for c in chosen):
        exact = [pattern for pattern in settings.column if not set(pattern) & set("*?[")]
        chosen = [c for c in chosen if not c.meaning.is_energy or any(map(c.is_called, exact))]
    if fitting := [c for c in chosen if settings.quantity and c.quantity is settings.quantity]:
        chosen = [c for c in chosen if c.quantity is None or c in fitting]
    for channel in chosen:
        if settings.quantity and channel.quantity not in (None, settings.quantity):
            notes.append(
                f"{channel.title} looks like {channel.quantity}; read as {settings.quantity}"
            )
        elif settings.quantity and channel.meaning.foreign and not channel.meaning.is_energy:
            notes.append(f"{channel.title} is named as something else; read as {settings.quantity}")
        channel.quantity = settings.quantity or channel.quantity or _guess(channel, settings, notes)
        if not channel.quantity:
            raise InputError(_unknown_quantity([channel]))
    return chosen


def _by_guess(channels: list[Channel], settings: LogSettings, notes: list[str]) -> list[Channel]:
    """For a table in which no name says that it holds what is wanted."""
    wanted = settings.quantity
    unknown = [c for c in channels if _is_unknown(c)]
    if wanted is Quantity.REQUEST:
        unknown = unknown or [c for c in channels if c.quantity is Quantity.POWER]
    elif wanted in STATES:
        unknown = [c for c in channels if _is_switch(c)]
    else:
        unknown = [c for c in unknown if not c.numbers.switched[c.rows].any()]
        if any(channel.quantity for channel in channels):  # this table names what it holds
            unknown = [c for c in unknown if c.meaning.hinted is wanted or len(unknown) == 1]
    if not unknown:
        what = wanted or "frequency, power or temperature"
        others = dict.fromkeys(filter(None, map(_strange_unit, channels)))
        cause = f"; {', '.join(list(others)[:6])}: not understood as such a unit" if others else ""
        raise InputError(f"holds no {what}, only {listed(channels)}{cause}{_how_to_read(channels)}")
    likely = [c for c in unknown if wanted and c.meaning.hinted is wanted]
    if wanted in (None, Quantity.FREQUENCY):
        likely = likely or [c for c in unknown if looks_like_mains(c.values)]
    chosen = likely or unknown
    if len(chosen) > 1 and not all(channel.heading or channel.label for channel in chosen):
        raise InputError(
            f"has several unnamed columns of numbers ({listed(chosen)}); "
            "choose one with --column, and say what it holds with --quantity"
        )
    for channel in chosen:
        channel.quantity = wanted or _guess(channel, settings, notes)
    if not any(channel.quantity for channel in chosen):
        raise InputError(_unknown_quantity(chosen))
    if wanted and len(channels) > 1:
        notes.append(f"assumed {wanted} in {listed(chosen)}; --column chooses another column")
    return [channel for channel in chosen if channel.quantity]


def _guess(channel: Channel, settings: LogSettings, notes: list[str]) -> Quantity | None:
    if settings.unit:
        return UNITS[settings.unit].quantity
    quantity = Quantity.FREQUENCY if looks_like_mains(channel.values) else channel.meaning.hinted
    if quantity:
        notes.append(f"assumed that {channel.title} is {quantity}; otherwise give --quantity")
    return quantity


def _unknown_quantity(channels: list[Channel]) -> str:
    if all(map(_strange_unit, channels)):
        return (
            f"the unit {_strange_unit(channels[0])!r} of {channels[0].title} is not understood as "
            "one of frequency, power or temperature; convert the column to Hz, W or deg C"
        )
    return (
        f"nothing says what {listed(channels)} holds; "
        "give --quantity frequency, power or temperature"
    )
