"""Logs of a refrigeration plant: which column is the cabinet, and which hold states."""

import re
import shlex
from collections.abc import Mapping

import numpy as np

from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs import names
from coldloop.logs.channels import Channel, listed
from coldloop.logs.series import StateColumn
from coldloop.logs.settings import LogSettings

_STATE_WORDS = {
    Quantity.DEFROST: r"defr\w*|def|\w*(abtau|ontdooi|degivr|afrim|avrim|avfrost|desescarch)\w*",
    Quantity.DOOR: r"door\w*|deur\w*|tu(e)?r(kontakt|schalter)?|porte|puerta|d[oø]rr?",
    Quantity.COMPRESSOR: r"[ck]omp(r?ess?\w*|r)?|cmp|verdichter\w*|cool(ing)?",
}


NamedColumns = Mapping[str, tuple[str, Quantity]]
"""For each flag that names a fridge's column: the name that was given, and what it holds."""


def named_columns(settings: LogSettings) -> NamedColumns:
    flags = {
        "--cabinet": (settings.cabinet, Quantity.TEMPERATURE),
        "--compressor": (settings.compressor, Quantity.COMPRESSOR),
        "--defrost": (settings.defrost, Quantity.DEFROST),
        "--door": (settings.door, Quantity.DOOR),
    }
    return {flag: (name, quantity) for flag, (name, quantity) in flags.items() if name}


def why_none_is_named(channels: list[Channel], named: NamedColumns) -> str | None:
    """What a table lacks, if the user named a fridge's columns and it has none of them."""
    if not named or any(one.is_called(name) for one in channels for name, _ in named.values()):
        return None
    return _no_such_column(channels, named, next(iter(named)))


def _no_such_column(channels: list[Channel], named: NamedColumns, flag: str) -> str:
    name, quantity = named[flag]
    there = listed(_fitting(channels, quantity) or channels)
    return f"{flag} {name}: no such column; there are {there}"


def named_channels(channels: list[Channel], named: NamedColumns) -> list[Channel]:
    """The channels that the user named as parts of a fridge, each with its quantity."""
    chosen: list[Channel] = []
    for flag, (name, quantity) in named.items():
        found = [channel for channel in channels if channel.is_called(name)]
        if not found:
            raise InputError(_no_such_column(channels, named, flag))
        if len({channel.label for channel in found}) < len(found):
            raise InputError(f"{flag} {name}: matches {listed(found)}; name one of them")
        for channel in found:
            if channel in chosen:
                raise InputError(f"{flag} {name}: another flag names {channel.title} too")
            if quantity is Quantity.TEMPERATURE and channel.is_state:
                raise InputError(f"{flag} {name}: holds a state, not a temperature")
            channel.quantity = quantity
        chosen += found
    return chosen


def _fitting(channels: list[Channel], quantity: Quantity) -> list[Channel]:
    if quantity is Quantity.TEMPERATURE:
        return [channel for channel in channels if channel.quantity is quantity]
    return [channel for channel in channels if channel.is_state]


def state_columns(channels: list[Channel], stem: str) -> list[StateColumn]:
    """Every column of on and off, or of 1 and 0."""
    found = []
    for channel in channels:
        if channel.is_state:
            values = channel.values
            on = values[~np.isnan(values)] == 1
            starts = int(np.count_nonzero(on[1:] & ~on[:-1]))
            found.append(StateColumn(stem, channel.title, float(on.mean()), starts))
    return found


def suggested_flags(channels: list[Channel], states: list[StateColumn]) -> list[str]:
    """The flags that would read a table as one fridge, as far as its names tell the columns."""
    roles: dict[Quantity, str] = {}
    for state in sorted(states, key=lambda state: -state.starts):
        role = _role(state.column)
        # A door or a defrost that is mostly on has its contact wired the other way round.
        if role and state.starts and (role is Quantity.COMPRESSOR or state.on_share < 0.5):
            roles.setdefault(role, state.column)
    cabinet = _likely_cabinet(channels)
    if cabinet is None or not roles:
        return []
    return ["--cabinet", cabinet.title, *_as_flags(roles)]


def _as_flags(roles: Mapping[Quantity, str]) -> list[str]:
    return [word for role in sorted(roles) for word in (f"--{role}", roles[role])]


def _role(name: str) -> Quantity | None:
    words = names.words(name)
    if not {"alarm", "fault", "error", "fan"}.isdisjoint(words):
        return None
    for role, pattern in _STATE_WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return role
    return None


def _likely_cabinet(channels: list[Channel]) -> Channel | None:
    """The temperature that is named as a cabinet's, or else the first that is no other part's."""
    candidates = [
        channel
        for channel in channels
        if not channel.meaning.foreign
        and not channel.is_state
        and not names.is_plant_part(channel.title)
    ]
    temperatures = [c for c in candidates if c.quantity is Quantity.TEMPERATURE]
    unknown = [c for c in candidates if c.quantity is None]
    named = [c for c in temperatures + unknown if names.has(c.title, names.CABINET)]
    hinted = [c for c in unknown if c.meaning.hinted is Quantity.TEMPERATURE]
    return next(iter(named + temperatures + hinted), None)


def advice(flags: list[str]) -> str:
    return f"to read it as one fridge with its states, give {shlex.join(flags)}"
