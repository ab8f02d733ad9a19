"""Starting and stopping zigpy, so that no port stays locked and no thread stays behind."""

import asyncio
import contextlib
import importlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

from zigpy.exceptions import NetworkNotFormed

from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import RADIO_PACKAGES, database, tcp
from coldloop_drivers.zigbee.address import Port
from coldloop_drivers.zigbee.ids import COORDINATOR

START_TIMEOUT_S = 90.0
"""Forming a network on a Z-Stack stick may take a minute."""
UNKNOWN_ADDRESS = 0xFFFE

log = logging.getLogger(__name__)


class Tap(Protocol):
    """Sees the radio's traffic before zigpy does."""

    def take(self, packet: Any) -> bool:
        """Whether the packet is dealt with, so that zigpy need not see it."""

    def announced(self, ieee: str) -> None: ...

    def lose(self, why: str) -> None: ...


@contextlib.asynccontextmanager
async def open_radio(port: Port, state_dir: Path, tap: Tap, may_form: bool) -> AsyncIterator[Any]:
    """A running zigpy application. Only a blank stick is given a network, and only if it may."""
    for name in ("zigpy", RADIO_PACKAGES[port.scheme]):
        # zigpy logs a traceback for a stray frame, and the network key among its details.
        if logging.getLogger(name).level == logging.NOTSET:
            logging.getLogger(name).setLevel(logging.CRITICAL)
    if port.is_on_network:
        tcp.drop_unsent_data_on_close()
    application = _application_class(port.scheme, tap)
    with database.claim(state_dir) as path:
        app = await _load(application, port, path)
        try:
            # zigpy-deconz may save the stick itself half-interviewed, and then fail on that record.
            app.devices = {ieee: dev for ieee, dev in app.devices.items() if dev.nwk != COORDINATOR}
            await _start(app, port, may_form)
            yield app
        finally:
            await _uninterrupted(app.shutdown())


async def _load(application: Any, port: Port, path: Path | None) -> Any:
    """An application on the database, or else on a new one, or else on none."""
    if path is not None:
        try:
            return await _load_from(application, port, path)
        except Exception as error:  # zigpy raises errors of many kinds for a bad record
            if database.replace_if_damaged(path, error):
                with contextlib.suppress(Exception):
                    return await _load_from(application, port, path)
    return application(_config(port, None))


async def _load_from(application: Any, port: Port, path: Path) -> Any:
    app = application(_config(port, path))
    try:
        await _uninterrupted(app._load_db())
    except BaseException:
        await _uninterrupted(app.shutdown())
        raise
    return app


async def _start(app: Any, port: Port, may_form: bool) -> None:
    try:
        async with asyncio.timeout(START_TIMEOUT_S):
            if port.scheme == "deconz":
                # zigpy-deconz keeps the port locked if it is cancelled while connecting.
                await _uninterrupted(app.connect())
            else:
                await app.connect()
            await app.initialize(auto_form=may_form)
    except NetworkNotFormed:
        raise DeviceError(f"{port.name}: the stick has no network; run `coldloop pair`") from None
    except TimeoutError:
        suspect = "the host and port" if port.is_on_network else "?baud="
        raise DeviceError(
            f"{port.name}: no {port.scheme} stick answers; check the scheme and {suspect}"
        ) from None
    except Exception as error:
        why = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise DeviceError(f"{port.name}: cannot start the stick: {why}") from error


async def _uninterrupted(work: Awaitable[object]) -> None:
    """Let `work` end before a cancellation takes effect."""
    task = asyncio.ensure_future(work)
    try:
        await asyncio.shield(task)
    except asyncio.CancelledError:
        await asyncio.gather(task, return_exceptions=True)
        raise


def _config(port: Port, path: Path | None) -> dict[str, Any]:
    options = port.options
    return {
        "device": {
            "path": port.path,
            "baudrate": options.baud,
            "flow_control": options.flow_control,
        },
        "database_path": None if path is None else str(path),
        "network": {"channel": options.channel},
        "ota": {"enabled": False, "providers": []},
        "topology_scan_enabled": False,
        "backup_enabled": False,
    }


def load_library(scheme: str) -> ModuleType:
    """Slow the first time, so that a driver does it before any link is running."""
    return importlib.import_module(f"{RADIO_PACKAGES[scheme]}.zigbee.application")


def _application_class(scheme: str, tap: Tap) -> Any:
    module = load_library(scheme)

    class Application(module.ControllerApplication):  # type: ignore[name-defined,misc]
        def packet_received(self, packet: Any) -> None:
            if tap.take(packet):
                return
            try:
                super().packet_received(packet)
            except Exception:  # it would stall deCONZ's receiver, for all devices, for a second
                log.debug("zigpy cannot read %r", packet, exc_info=True)

        def handle_join(
            self, nwk: Any, ieee: Any, parent_nwk: Any, *, handle_rejoin: bool = True
        ) -> None:
            if nwk == COORDINATOR or ieee == self.state.node_info.ieee:
                return
            # zigpy would credit this device's frames to the one that had its address before.
            for other in self.devices.values():
                if other.nwk == nwk and other.ieee != ieee:
                    other.nwk = type(other.nwk)(UNKNOWN_ADDRESS)
            super().handle_join(nwk, ieee, parent_nwk, handle_rejoin=handle_rejoin)
            if handle_rejoin:
                tap.announced(str(ieee))

        def connection_lost(self, exc: Exception | None) -> None:
            tap.lose("the stick is gone")

    return _for_znp(Application) if scheme == "znp" else Application


def _for_znp(application: Any) -> Any:
    class ZnpApplication(application):  # type: ignore[misc]
        async def connect(self) -> None:
            await super().connect()
            self._znp.request_callback_rsp = _ending_with_caller(self._znp.request_callback_rsp)

        async def on_af_message(self, message: Any) -> None:
            # A stick whose last host was killed passes reports on before zigpy is ready for them.
            if self.state.node_info.ieee in self.devices:
                await super().on_af_message(message)

    return ZnpApplication


def _ending_with_caller(request: Callable[..., Any]) -> Callable[..., asyncio.Task[Any]]:
    """zigpy-znp shields a queued frame from cancellation, so a withdrawn OFF would go out late."""

    def start(*arguments: object, **options: object) -> asyncio.Task[Any]:
        task = asyncio.create_task(request(*arguments, **options))
        if caller := asyncio.current_task():
            caller.add_done_callback(lambda _: task.cancel())
        return task

    return start
