"""What outlives a run on a real bench: who holds each link, the models, and an unfinished run."""

import contextlib
import hashlib
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import filelock
import platformdirs
from pydantic import TypeAdapter, ValidationError

from coldloop.control.slopes import Learnt
from coldloop.devices import Address
from coldloop.errors import ColdloopError
from coldloop.trial.config import FridgeEntry

MODELS_KEEP_S = 7 * 86400.0
"""A fridge's cycle changes with its room and its load, so an older model is learnt anew."""
_MODELS_FILE = "models-1.json"
_UNRELEASED_FILE = "unreleased"
_USUAL_PORTS = {"modbus": 502, "modbus-rtu-tcp": 4196, "mqtt": 1883, "mqtts": 8883}
_Models = dict[str, tuple[float, Learnt]]


def link_dir(link: Address) -> Path:
    """The link's own folder, which is the same however its host, port or serial port is spelt."""
    root = os.environ.get("COLDLOOP_STATE_DIR") or platformdirs.user_state_dir("coldloop")
    lasting = (
        at
        for at in Path("/dev/serial/by-id").glob("*")
        if at.resolve() == Path(link.path).resolve()
    )
    name = replace(
        link,
        host=link.host.replace("localhost", "127.0.0.1"),
        port=link.port or _USUAL_PORTS.get(link.scheme),
        path=link.path and str(next(lasting, link.path)),
    ).link
    digest = hashlib.sha256(name.encode()).hexdigest()[:8]
    return Path(root, f"{re.sub(r'[^A-Za-z0-9.]+', '-', name)[-60:]}-{digest}")


@contextlib.contextmanager
def hold(addresses: Iterable[Address]) -> Iterator[None]:
    """Keep other controllers of this user and machine off these links. Death frees them."""
    links = {address.link: address for address in addresses}
    # A serial port is locked by its real name, which may change when it is plugged in again.
    folders = {
        link_dir(at if at.host else Address("serial", path=os.path.realpath(at.path))): link
        for link, at in links.items()
    }
    with contextlib.ExitStack() as locks:
        for folder, link in folders.items():
            folder.mkdir(parents=True, exist_ok=True)
            try:
                locks.enter_context(filelock.FileLock(folder / "lock", blocking=False))
            except filelock.Timeout:
                raise ColdloopError(f"another coldloop holds {link}; stop it first") from None
        yield


class Memory:
    """Of real fridges, kept in the folders of their plugs' links."""

    def __init__(self, fridges: Sequence[FridgeEntry]) -> None:
        self._links: dict[Path, dict[str, str]] = {}
        for entry in fridges:
            key = f"{entry.plug.address} {entry.thermometer and entry.thermometer.address}"
            folder = link_dir(Address.parse(entry.plug.address))
            self._links.setdefault(folder, {})[entry.name] = key

    def models(self) -> dict[str, Learnt]:
        found: dict[str, Learnt] = {}
        for folder, keys in self._links.items():
            saved = _read_models(folder)
            found |= {name: saved[key][1] for name, key in keys.items() if key in saved}
        return found

    def save_models(self, models: Mapping[str, Learnt]) -> None:
        """A model that cannot be saved is only learnt again, so a failure is passed over."""
        for folder, keys in self._links.items():
            saved = _read_models(folder)
            for name, key in keys.items():
                if key not in saved or saved[key][1] != models[name]:
                    saved[key] = (time.time(), models[name])
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                (folder / "models.new").write_bytes(TypeAdapter(_Models).dump_json(saved))
                (folder / "models.new").replace(folder / _MODELS_FILE)

    def unreleased(self) -> list[str]:
        """The fridges of every link on which an armed run did not confirm its release.

        A record can lack its last second, or more if the disk was full, so all of them count.
        """
        marked = (keys for at, keys in self._links.items() if (at / _UNRELEASED_FILE).exists())
        return [name for keys in marked for name in keys]

    def mark_unreleased(self, unreleased: bool) -> None:
        for folder in self._links:
            if unreleased:
                folder.mkdir(parents=True, exist_ok=True)
                (folder / _UNRELEASED_FILE).touch()
            else:
                (folder / _UNRELEASED_FILE).unlink(missing_ok=True)


def _read_models(folder: Path) -> _Models:
    try:
        saved = TypeAdapter(_Models).validate_json((folder / _MODELS_FILE).read_bytes())
    except (OSError, ValidationError):
        return {}
    return {key: pair for key, pair in saved.items() if abs(time.time() - pair[0]) < MODELS_KEEP_S}
