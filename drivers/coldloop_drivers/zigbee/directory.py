"""Finding devices on the stick's network, whatever zigpy's database remembers of them."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any

import zigpy.types as t
import zigpy.zdo
from zigpy.zdo.types import LogicalType, ZDOCmd

from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import stick as link
from coldloop_drivers.zigbee.backlog import NoAnswerError, optional
from coldloop_drivers.zigbee.ids import COORDINATOR, HOME_AUTOMATION, LIGHT_LINK, Cluster, Zdo
from coldloop_drivers.zigbee.radio import UNKNOWN_ADDRESS

BROADCAST_GAP_S = 1.0
"""Routers pass on about one broadcast a second, and drop the rest."""
SURVEY_TIMEOUT_S = 30.0
"""Long, because calling out for each device instead is slower still."""
_FIRST_LOOK_S, _LAST_LOOK_S = 0.02, 0.25


class Directory:
    def __init__(self, stick: link.Stick) -> None:
        self._stick = stick
        self._survey: asyncio.Task[None] | None = None
        self._broadcasting = asyncio.Lock()
        self._unchecked = set(stick.app.devices)
        """The devices that are known from the database alone."""

    async def find(
        self, ieee: str, lane: link.Lane = link.Lane.UPKEEP, is_plug: bool = False
    ) -> Any:
        """zigpy's interviewed device, at an address that it is known to have.

        A plug must be found whatever the database says, so its record there is checked first.
        """
        eui = t.EUI64.convert(ieee)
        app = self._stick.app
        if eui not in app.devices:
            survey = self.survey()
            await _until(lambda: eui in app.devices or survey.done(), SURVEY_TIMEOUT_S)
        if eui not in app.devices or not await self._is_there(app.devices[eui], lane, is_plug):
            await self._call_out(eui)
        device = app.devices[eui]
        if is_plug and eui in self._unchecked:
            is_right = await self._switches_as_recorded(device, lane)
            if not is_right and eui in self._unchecked:
                app.add_device(eui, device.nwk)  # an empty record, for a new interview
            self._unchecked.discard(eui)
            device = app.devices[eui]
        if not device.is_initialized:
            if not device.initializing:
                device.schedule_initialize()
            await _until(lambda: not device.initializing, link.SLEEPY_TIMEOUT_S)
        if not device.is_initialized:
            device.cancel_initialization()  # or one lost frame would hold it up for 28 s
            raise DeviceError("it has not said what kind of device it is; wake it with its button")
        return device

    async def _is_there(self, device: Any, lane: link.Lane, is_plug: bool) -> bool:
        """A command to a remembered address might reach another plug."""
        if device.node_desc is None:
            await _until(lambda: device.node_desc or not device.initializing, link.REPLY_TIMEOUT_S)
        if link.Lane.to(device) is link.Lane.SLEEPY and not is_plug:
            return bool(device.nwk != UNKNOWN_ADDRESS)
        with optional():
            address = device.nwk
            ieee, *_ = await self._stick.ask(address, Zdo.IEEE_ADDRESS, address, 0, 0, lane=lane)
            # This also takes the address from any other device that the database has there.
            self._stick.app.handle_join(address, ieee, None, handle_rejoin=False)
            return bool(ieee == device.ieee)
        return False

    async def _switches_as_recorded(self, device: Any, lane: link.Lane) -> bool:
        """Whether the plug has its On/Off cluster where its record says. Silence counts as yes."""
        endpoint = endpoint_with(device, Cluster.ON_OFF)
        if endpoint is None:
            return False
        try:
            question = (Zdo.ENDPOINT, device.nwk, endpoint)
            _, descriptor = await self._stick.ask(device.nwk, *question, lane=lane)
        except NoAnswerError:
            return True
        except DeviceError:
            return False
        return descriptor is not None and Cluster.ON_OFF in descriptor.input_clusters

    async def _call_out(self, eui: Any) -> None:
        """Ask the whole network for a device's short address. zigpy notes the answer."""
        app = self._stick.app

        def last_seen() -> object:
            return app.devices[eui].last_seen if eui in app.devices else None

        async with self._broadcasting:
            before = last_seen()
            with contextlib.suppress(Exception):  # of any kind, once the stick is gone
                async with asyncio.timeout(link.REPLY_TIMEOUT_S):
                    await zigpy.zdo.broadcast(app, ZDOCmd.NWK_addr_req, 0, 0, eui, 0, 0)
            await asyncio.sleep(BROADCAST_GAP_S)
        if last_seen() == before:
            raise DeviceError("not found on the network; is it powered and paired?")

    def survey(self) -> asyncio.Task[None]:
        """Learn who is on the network from the routers' tables, once in a connection."""
        if self._survey is None:
            self._survey = self._stick.app.create_task(self._walk(COORDINATOR, {COORDINATOR}))
        return self._survey

    async def _walk(self, router: int, visited: set[int]) -> None:
        app, further, index = self._stick.app, [], 0
        # The stick's own table is read a page at a time, and most devices wait for it.
        lane = link.Lane.COMMAND if router == COORDINATOR else link.Lane.UPKEEP
        with contextlib.suppress(DeviceError):
            while index < 256:
                (table,) = await self._stick.ask(router, Zdo.NEIGHBOURS, index, lane=lane)
                for entry in table.NeighborTableList if table else ():
                    taken = any(device.nwk == entry.nwk for device in app.devices.values())
                    if entry.ieee not in app.devices and not taken:
                        app.handle_join(entry.nwk, entry.ieee, None, handle_rejoin=False)
                    if entry.device_type == LogicalType.Router and entry.nwk not in visited:
                        visited.add(entry.nwk)
                        further.append(entry.nwk)
                    index += 1
                if not table or not table.NeighborTableList or index >= table.Entries:
                    break
        await asyncio.gather(*(self._walk(next_router, visited) for next_router in further))


def endpoint_with(device: Any, cluster: int, preferred: int = 1) -> int | None:
    """The endpoint that serves a cluster in its standard meaning."""
    serving = [
        int(endpoint.endpoint_id)
        for endpoint in device.non_zdo_endpoints
        if cluster in endpoint.in_clusters and endpoint.profile_id in (HOME_AUTOMATION, LIGHT_LINK)
    ]
    if preferred in serving:
        return preferred
    return min(serving, default=None)


async def _until(condition: Callable[[], object], timeout_s: float) -> None:
    pause_s = _FIRST_LOOK_S
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            while not condition():
                await asyncio.sleep(pause_s)
                pause_s = min(1.5 * pause_s, _LAST_LOOK_S)  # every device waits here at the start
