"""What the drivers share in reading a device's profile and the options of its address."""

from pathlib import Path
from typing import Literal, TypeVar

from pydantic import ConfigDict

from coldloop.devices import Address, Role
from coldloop.errors import InputError, suggest
from coldloop.masking import mask_secrets
from coldloop.settings import Settings, check
from coldloop.toml import read_toml


class Profile(Settings):
    """What every profile says. Each driver adds how to speak to the device."""

    format: Literal[1] = 1
    """Version of the profile format."""
    description: str
    """Maker and models."""
    roles: tuple[Literal["meter", "plug", "thermometer", "load", "signal"], ...]
    """The roles that the device can fill."""


class Options(Settings):
    """The query of an address. Its values arrive as text and are converted."""

    model_config = ConfigDict(strict=False)


P = TypeVar("P", bound=Profile)
Opt = TypeVar("Opt", bound=Options)


def bundled_profiles(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_profile(model: type[P], folder: Path, name: str, role: Role | None = None) -> P:
    """The profile called `name` in `folder`, or the user's own if `name` ends in .toml."""
    bundled = bundled_profiles(folder)
    if name not in bundled and not name.lower().endswith(".toml"):
        raise InputError(f"unknown profile {name!r}: {suggest(name, bundled)}")
    path = bundled.get(name, Path(name))
    profile = check(model, read_toml(path), str(path))
    if role is not None and role not in profile.roles:
        raise InputError(f"profile {name!r} is for a {' or '.join(profile.roles)}, not a {role}")
    return profile


def read_options(model: type[Opt], address: Address) -> Opt:
    text = str(address)
    if mask_secrets(text) != text and address.options.keys() - model.model_fields.keys():
        # The unknown keys are not named, because they may be pieces of the password.
        raise InputError(
            f"{address.link}: unknown key in an address that holds a password or a token; take "
            "the secret out, and give a broker's password with password_env or password_file"
        )
    return check(model, address.options, text)
