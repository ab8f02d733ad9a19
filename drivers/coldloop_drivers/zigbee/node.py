"""One device's upkeep: find it, set it up, take its reports, and ask when they stay away."""

import asyncio
import contextlib
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, NoReturn

from zigpy.zdo.types import MultiAddress

from coldloop.devices import Clock, Device, Quantity, Role
from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import zcl
from coldloop_drivers.zigbee.backlog import CongestionError, optional
from coldloop_drivers.zigbee.directory import Directory, endpoint_with
from coldloop_drivers.zigbee.ids import TEMPERATURE, Attribute, Cluster, Frame, General, Zdo
from coldloop_drivers.zigbee.in_flight import InFlight
from coldloop_drivers.zigbee.profile import TEMPERATURE_STEP_C, ZigbeeProfile
from coldloop_drivers.zigbee.stick import Lane, NeedlessError, Stick


class Tripped(NamedTuple):
    """A relay that the plug's protection has opened."""

    cause: str


Outcome = float | Tripped | str
"""A text is the reason for a gap."""
Publish = Callable[[Quantity, Outcome], None]

GRACE = 1.25
"""A report may be this many periods apart from the last before the device is asked."""
MAX_RETRY_PAUSE_S = 60.0
REPORTED_CHANGE_C = 0.1

log = logging.getLogger(__name__)


class Node(ABC):
    """A node outlives a connection, and finds and sets up its device again on each new one."""

    def __init__(
        self, entry: Device, ieee: str, profile: ZigbeeProfile, clock: Clock, publish: Publish
    ) -> None:
        self.entry = entry
        self.ieee = ieee
        self.profile = profile
        self.clock = clock
        self._publish = publish
        self._wake = asyncio.Event()
        self._due_s: dict[Quantity, float] = {}
        self._polled: Quantity | None = None
        self._last_report: dict[int, bytes] = {}
        self._failures = 0
        self._silences = 0
        """Failures of its own since it was last heard."""
        self._is_set_up = False
        self._device: Any = None
        """zigpy's device, once it is found."""

    def attach(self, stick: Stick, directory: Directory) -> None:
        self._stick, self._directory = stick, directory
        stick.listeners[self.ieee] = self
        self._device, self._failures, self._silences = None, 0, 0
        self.announced()

    def announced(self) -> None:
        self._is_set_up = False
        self._refresh(*self.profile.quantities)

    def hear(self, frame: Frame, message: zcl.ZclMessage) -> None:
        self._silences = 0
        reported = message.command == General.REPORT
        if reported:
            if self._last_report.get(frame.cluster) == frame.data:
                return  # the radio's repeat of an old value
            self._last_report[frame.cluster] = frame.data
            if self._failures:
                self._wake.set()  # a battery device listens just after it has spoken
        if frame.endpoint == self.endpoint(frame.cluster) and not message.from_maker:
            self._take(frame.cluster, zcl.values(message), reported)

    def hear_alarm(self, frame: Frame) -> None:  # noqa: B027 - only a plug's alarms matter
        pass

    async def run(self) -> NoReturn:
        while True:
            self._wake.clear()
            try:
                await self._tend()
            except DeviceError as error:
                pause_s = self._fail(error)
            else:
                self._failures = 0
                pause_s = min(self._due_s.values()) - self.clock.now()
            alarm = self.clock.call_later(pause_s, self._wake.set)
            try:
                await self._wake.wait()
            finally:
                alarm.cancel()

    async def _tend(self) -> None:
        if not self._is_set_up:
            await self.set_up()
        await self._poll_overdue()

    async def set_up(self) -> None:
        self._is_set_up = True  # first, so that an announcement meanwhile asks for another round
        try:
            await self.locate()
            await self._prepare()
            await self._poll_overdue()
            await self._configure()
        except DeviceError:
            self._is_set_up = False
            raise

    def _fail(self, error: DeviceError) -> float:
        """Mark the gaps, and give the pause before the next try."""
        for quantity in self._overdue():
            self._publish(quantity, str(error))
        if not isinstance(error, CongestionError):
            self._failures += 1
            self._silences += 1
        if self._silences > 1:
            self._device, self._is_set_up = None, False
        return min(2.0 ** min(self._failures, 16), max(self.entry.period_s, MAX_RETRY_PAUSE_S))

    def _overdue(self) -> list[Quantity]:
        return sorted(q for q, due_s in self._due_s.items() if due_s <= self.clock.now())

    async def _poll_overdue(self) -> None:
        for quantity in self._overdue():
            if quantity not in self._overdue():
                continue  # reported while the one before was polled
            self._polled = quantity
            with contextlib.suppress(NeedlessError):
                await self._poll(quantity)
            if self._polled:
                self._conclude(quantity, f"its answer holds no {quantity}", reported=False)

    def _refresh(self, *quantities: Quantity) -> None:
        self._due_s.update(dict.fromkeys(quantities, -math.inf))
        self._wake.set()

    def _conclude(self, quantity: Quantity, outcome: Outcome, reported: bool) -> None:
        wait_s = self._period_s(quantity)
        if reported:
            wait_s *= GRACE
        self._due_s[quantity] = self.clock.now() + wait_s
        if quantity is self._polled:
            self._polled = None
        self._publish(quantity, outcome)

    def _period_s(self, quantity: Quantity) -> float:
        return self.entry.period_s

    async def locate(self, urgent: bool = False) -> None:
        if self._device is None:
            directory = self._directory
            lane = Lane.COMMAND if urgent else Lane.UPKEEP
            device = await directory.find(self.ieee, lane, is_plug=self.entry.role is Role.PLUG)
            if directory is not self._directory:
                raise DeviceError("the link to the stick broke during the request")
            self._device = device

    def endpoint(self, cluster: int) -> int | None:
        if self._device is None:
            return self.profile.endpoint
        return endpoint_with(self._device, cluster, self.profile.endpoint)

    async def send(
        self,
        cluster: Cluster,
        command: int,
        body: bytes = b"",
        *,
        general: bool = True,
        maker: int | None = None,
        urgent: bool = False,
        wanted: Callable[[], bool] = lambda: True,
        in_flight: InFlight | None = None,
    ) -> zcl.ZclMessage:
        await self.locate(urgent)
        endpoint = self.endpoint(cluster)
        if endpoint is None:
            raise DeviceError(f"it has no {cluster.name} cluster; check its ieee and profile")
        data = await self._stick.exchange(
            self._device.nwk,
            endpoint,
            cluster,
            lambda sequence: zcl.request(sequence, command, body, general=general, maker=maker),
            Lane.COMMAND if urgent else Lane.to(self._device),
            wanted,
            in_flight,
        )
        answer = zcl.parse(data)
        assert answer  # or the stick would not have taken it for one
        return answer

    async def read(
        self, attributes: Iterable[Attribute], urgent: bool = False, maker: int | None = None
    ) -> zcl.Values:
        """Read attributes of one cluster. Measurements among them are published as they arrive.

        Unless urgent, it is part of a poll, which is dropped if the late report comes first.
        """
        clusters, ids, _ = zip(*attributes, strict=True)
        answer = await self.send(
            clusters[0],
            General.READ,
            zcl.read_body(ids),
            maker=maker,
            urgent=urgent,
            wanted=lambda: urgent or self._polled is not None,
        )
        return zcl.values(answer)

    async def _ask_for_reports(self, quantity: Quantity, attribute: Attribute, change: int) -> None:
        """A device that refuses or ignores this is polled, so a failure here is no gap."""
        if not self._may_bind(attribute.cluster):
            return
        longest_s = min(max(int(self._period_s(quantity)), 1), 0xFFFE)
        shortest_s = 0 if quantity is Quantity.RELAY else longest_s // 4
        body = zcl.reporting_body(attribute, shortest_s, longest_s, change)
        with optional():
            await self._bind(attribute.cluster)
            if why := zcl.refusal(await self.send(attribute.cluster, General.CONFIGURE, body)):
                log.info("%s will be polled for %s: %s", self.entry.name, quantity, why)

    def _may_bind(self, cluster: Cluster) -> bool:
        has_cluster = self._device is not None and self.endpoint(cluster) is not None
        return self.profile.set_up_reporting and has_cluster

    async def _bind(self, cluster: Cluster) -> None:
        """Have the device send this cluster's reports and commands to the stick."""
        device = self._device
        stick = MultiAddress(addrmode=3, ieee=self._stick.app.state.node_info.ieee, endpoint=1)
        binding = (device.ieee, self.endpoint(cluster), cluster, stick)
        await self._stick.ask(device.nwk, Zdo.BIND, *binding, lane=Lane.to(device))

    @abstractmethod
    async def _prepare(self) -> None:
        """Learn what is needed to understand the device's values."""

    @abstractmethod
    async def _configure(self) -> None:
        """Ask for reports."""

    @abstractmethod
    async def _poll(self, quantity: Quantity) -> None: ...

    @abstractmethod
    def _take(self, cluster: int, values: zcl.Values, reported: bool) -> None:
        """Conclude what these values tell."""


class ThermometerNode(Node):
    async def _prepare(self) -> None:
        """The standard fixes its scale."""

    async def _configure(self) -> None:
        change = round(REPORTED_CHANGE_C / TEMPERATURE_STEP_C)
        await self._ask_for_reports(Quantity.TEMPERATURE, TEMPERATURE, change)

    async def _poll(self, quantity: Quantity) -> None:
        await self.read([TEMPERATURE])

    def _take(self, cluster: int, values: zcl.Values, reported: bool) -> None:
        if cluster == TEMPERATURE.cluster and TEMPERATURE.id in values:
            self._conclude(Quantity.TEMPERATURE, self._judge(values), reported)

    def _judge(self, values: zcl.Values) -> float | str:
        counts = zcl.number(values, TEMPERATURE)
        if counts is None:
            return "the sensor marks its temperature as invalid"
        temperature_c = round(counts * TEMPERATURE_STEP_C, 2)
        lowest_c, highest_c = self.profile.range_c
        if not lowest_c <= temperature_c <= highest_c:
            return f"{temperature_c:g} °C is outside the sensor's range"
        return temperature_c
