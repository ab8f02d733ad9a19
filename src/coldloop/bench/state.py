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

from coldloop.control.estimate.learnt import Learnt
from coldloop.devices import Address
from coldloop.errors import ColdloopError
from coldloop.masking import mask_secrets
from coldloop.site.addresses import (
    LOOPBACK,
    USUAL_PORTS,
    exclusive_port,
    is_model,
    link_of,
    place_on_link,
)
from coldloop.site.config import FridgeEntry

MODELS_KEEP_S = 7 * 86400.0
"""A fridge's cycle changes with its room and its load, so an older model is learnt anew."""
_MODELS_FILE = "models-1.json"
_LINK_MARK = "unreleased"
_Models = dict[str, tuple[float, Learnt]]


def link_dir(link: Address) -> Path:
    """The link's own folder. It is the same with or without the usual port, for localhost and
    127.0.0.1, and for a serial port and its name under /dev/serial/by-id.
    """
    root = os.environ.get("COLDLOOP_STATE_DIR") or platformdirs.user_state_dir("coldloop")
    name = replace(
        link,
        host=link.host.replace("localhost", LOOPBACK),
        port=link.port or USUAL_PORTS.get(link.scheme),
        path=_lasting_name(link.path) if link.path else "",
    ).link
    return Path(root, f"{re.sub(r'[^A-Za-z0-9.]+', '-', name)[-60:]}-{_digest(name)[:8]}")


def scratch_dir(link: Address, scratch: Path) -> Path:
    """The folder under `scratch` for a link whose state is not kept: a model's or an emulator's."""
    return scratch / f"{link.scheme}-{_digest(link_of(link).link)[:8]}"


def _lasting_name(port: str) -> str:
    """A serial port's name that stays the same when it is plugged in again, if it has one."""
    for name in Path("/dev/serial/by-id").glob("*"):
        if name.resolve() == Path(port).resolve():
            return str(name)
    return port


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@contextlib.contextmanager
def hold(addresses: Iterable[Address]) -> Iterator[None]:
    """Keep other controllers of this user and machine off these links.

    The operating system frees the locks of a process that is killed. A model needs none.
    """
    links = {address.link: address for address in addresses if not is_model(address)}
    folders = {link_dir(exclusive_port(at) or link_of(at)): link for link, at in links.items()}
    with contextlib.ExitStack() as locks:
        for folder, link in folders.items():
            folder.mkdir(parents=True, exist_ok=True)
            try:
                locks.enter_context(filelock.FileLock(folder / "lock", blocking=False))
            except filelock.Timeout:
                raise ColdloopError(f"another coldloop holds {link}; stop it first") from None
        yield


class _Mark:
    """A file that says that one plug may be off, from before its first OFF until it confirms ON.

    The folder may also hold a mark for the whole link, which coldloop honours and never writes.
    That one does not say which plugs it means, and some may be another bench's. So it stays, and
    each plug that confirms ON leaves a receipt with the time of the mark that it has answered.
    """

    def __init__(self, plug: Address, folder: Path) -> None:
        name = _digest(repr(place_on_link(plug)))[:16]
        self._own = folder / f"unreleased-{name}"
        self._receipt = folder / f"released-{name}"
        self._of_link = folder / _LINK_MARK

    def is_set(self) -> bool:
        if self._own.exists():
            return True
        if not self._of_link.exists():
            return False
        return not self._receipt.exists() or self._receipt.read_bytes() != self._link_mark_time()

    def set(self) -> None:
        self._own.parent.mkdir(parents=True, exist_ok=True)
        self._own.touch()

    def clear(self) -> None:
        if self._of_link.exists():
            self._receipt.write_bytes(self._link_mark_time())
        self._own.unlink(missing_ok=True)

    def _link_mark_time(self) -> bytes:
        return str(self._of_link.stat().st_mtime_ns).encode()


class KeptState:
    """The models and the marks of real fridges, kept in the folders of their plugs' links.

    A fridge whose plug is a model has none. It may stand at a real fridge's address, and must
    neither clear that one's mark nor replace what was learnt of it.
    """

    def __init__(self, fridges: Sequence[FridgeEntry]) -> None:
        self._links: dict[Path, dict[str, str]] = {}
        self._marks: dict[str, _Mark] = {}
        for entry in fridges:
            thermometer = entry.thermometer.address if entry.thermometer else None
            plug = Address.parse(entry.plug.address)
            if is_model(plug):
                continue
            folder = link_dir(plug)
            key = f"{entry.plug.address} {thermometer}"
            if mask_secrets(key) != key:  # a secret must not reach the file
                key = _digest(key)
            self._links.setdefault(folder, {})[entry.name] = key
            self._marks[entry.name] = _Mark(plug, folder)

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
                if name in models and (key not in saved or saved[key][1] != models[name]):
                    saved[key] = (time.time(), models[name])
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                (folder / "models.new").write_bytes(TypeAdapter(_Models).dump_json(saved))
                (folder / "models.new").replace(folder / _MODELS_FILE)

    def save_restart_delays(self, delays_s: Mapping[str, float]) -> None:
        """Keep the delays that `check` has measured, by fridge. A longer known one still counts."""
        kept, models = self.models(), {}
        for name, delay_s in delays_s.items():
            learnt = kept.get(name, Learnt())
            longest_s = max(learnt.restart_delay_s, delay_s)
            models[name] = replace(learnt, restart_delay_s=longest_s, restart_within_s=delay_s)
        if models:
            self.save_models(models)

    def unreleased(self) -> list[str]:
        """The fridges whose release an armed run, or an armed check, did not confirm."""
        return [name for name, mark in self._marks.items() if mark.is_set()]

    def mark_unreleased(self, unreleased: bool, names: Iterable[str] | None = None) -> None:
        """Set or clear the marks of these fridges, or of all.

        A run marks all as it starts, because the record of a killed one can lack its last second.
        """
        chosen = set(self._marks if names is None else names)
        for name, mark in self._marks.items():
            if name not in chosen:
                continue
            if unreleased:
                mark.set()
            else:
                mark.clear()


def _read_models(folder: Path) -> _Models:
    try:
        saved = TypeAdapter(_Models).validate_json((folder / _MODELS_FILE).read_bytes())
    except (OSError, ValidationError):
        return {}
    return {key: pair for key, pair in saved.items() if abs(time.time() - pair[0]) < MODELS_KEEP_S}
