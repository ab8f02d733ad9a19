"""How a simulator writes its samples, and what its signals are worth."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

from pydantic import field_validator, model_validator

from coldloop.devices import Role
from coldloop.errors import InputError
from coldloop.settings import Settings, Span
from coldloop_drivers.profiles import Profile, load_profile
from coldloop_drivers.villas.formats import JsonFormat, Layout, OpalFormat, RawFormat, SampleFormat

PROFILES = Path(__file__).parent / "profiles"


class SignalUnit(Settings):
    scale: float = 1.0
    """What a signal of 1 is worth in Hz or W. Negative if generation counts as positive."""
    range: Span | None = None
    """The values that can be true, or that may be set, in Hz or W."""

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("would turn every value into 0; leave it out")
        return scale


class VillasProfile(Profile):
    encoding: Literal["json", "raw", "opal.asyncip"]
    bits: Literal[32, 64] = 32
    """The width of each raw number."""
    byte_order: Literal["little", "big"] = "little"
    header: bool = False
    """Whether a raw sample begins with its sequence number, seconds and nanoseconds."""
    frequency: SignalUnit = SignalUnit()
    power: SignalUnit = SignalUnit()
    request: SignalUnit = SignalUnit()
    set_point: SignalUnit = SignalUnit()
    """It holds for the echo too."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for role in self.roles:
            if role in (Role.PLUG, Role.THERMOMETER):
                raise ValueError(f"roles: no VILLAS signal can be a {role}; remove it")
        if self.encoding != "raw" and self.model_fields_set & {"bits", "byte_order", "header"}:
            raise ValueError('bits, byte_order and header are for encoding = "raw"; remove them')
        return self

    @property
    def sample_format(self) -> SampleFormat:
        if self.encoding == "json":
            return JsonFormat()
        if self.encoding == "opal.asyncip":
            return OpalFormat()
        return RawFormat(self.bits, self.byte_order, self.header)


def read_profile(name: str, role: Role) -> VillasProfile:
    return load_profile(VillasProfile, PROFILES, name, role)


def shared_format(profiles: Iterable[VillasProfile], layout: Layout) -> SampleFormat:
    first, *others = {profile.sample_format for profile in profiles}
    if others:
        raise InputError(
            "a simulator has one format, and these devices' profiles name several; make them agree"
        )
    return replace(first, layout=layout)
