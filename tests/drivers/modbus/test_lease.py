"""A relay's lease survives an interruption at any frame of an OFF, a renewal or an ON."""

import asyncio
import contextlib
import sys
from dataclasses import dataclass, field

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from tests.drivers.modbus.servers import serve
from tests.drivers.support import Terminals, until
from tests.drivers.virtual_time import in_virtual_time, now_s

LEASE_S = 180
LATE_S = 6
FRAMES = ("write", "reply to the write", "read-back", "reply to the read-back")
NEVER_S = 1e6
"""As a period, it keeps polls from mixing with a command's frames."""


@dataclass
class Gateway:
    """Passes frames in order between its latest client and the board, and can interrupt one."""

    frames: list = field(default_factory=list)
    interrupt_at: int | None = None
    interruption: str = ""
    stop: object = None
    """Called for a cancellation or a kill."""
    is_cut: bool = False

    @contextlib.asynccontextmanager
    async def serving(self, board):
        replies, self.board = await asyncio.open_connection(board.host, board.port)
        self.requests = asyncio.Queue()
        tasks = [
            asyncio.create_task(self.pass_on(self.requests.get, self.board.write)),
            asyncio.create_task(self.pass_on(lambda: replies.read(300), self.reply)),
        ]
        try:
            async with serve(self.attend) as address:
                yield address.replace("modbus", board.scheme)
        finally:
            for task in tasks:
                task.cancel()
            self.board.close()

    async def attend(self, reader, writer):
        self.client = writer
        while request := await reader.read(300):
            if not self.is_cut:
                self.requests.put_nowait(request)

    def reply(self, frame):
        if not self.client.is_closing():
            self.client.write(frame)

    async def pass_on(self, receive, send):
        while frame := await receive():
            self.frames.append(frame)
            if len(self.frames) - 1 == self.interrupt_at:
                if self.interruption == "loss":
                    continue
                if "kill" in self.interruption:
                    self.is_cut = True
                if self.interruption != "delay":
                    self.stop()
                await asyncio.sleep(LATE_S if "delay" in self.interruption else 0.01)
            send(frame)


class Fridge(Terminals):
    """The emulator switches the normally closed contact. The other contact does the opposite."""

    def __init__(self, contact):
        super().__init__()
        self.contact, self.cuts_s = contact, []

    @property
    def has_power(self):
        return self.is_on("plug") == (self.contact == "nc")

    def switch(self, name, on):
        had_power = self.has_power
        super().switch(name, on)
        if had_power and not self.has_power:
            self.cuts_s.append(now_s())


@pytest.fixture
def relay(emulate, drive):
    """Gives a driver, the gateway before its board, and the fridge, which has power."""

    @contextlib.asynccontextmanager
    async def start(scheme, contact, **faults):
        fridge, gateway = Fridge(contact), Gateway()
        async with (
            emulate(scheme, terminals=fridge, plug="waveshare-relay") as (emulator, at),
            gateway.serving(at["plug"]) as address,
            drive(
                period_s=NEVER_S, plug=(f"{address}&contact={contact}", "waveshare-relay")
            ) as rig,
        ):
            await rig.driver.switch_on("plug")
            vars(emulator.faults["plug"]).update(faults)
            gateway.frames.clear()
            yield rig.driver, gateway, fridge

    return start


async def is_confirmed(command):
    (outcome,) = await asyncio.gather(command, return_exceptions=True)
    assert outcome is None or isinstance(outcome, DeviceError | asyncio.CancelledError)
    return outcome is None


async def interrupt(driver, gateway, fridge, command, frame, interruption):
    """Send the command with one frame interrupted, and say whether it was confirmed."""
    if command != "OFF":
        await driver.switch_off("plug", LEASE_S)
        await asyncio.sleep(LEASE_S / 4)
    fridge.began_s = now_s()
    task = asyncio.create_task(
        driver.switch_on("plug") if command == "ON" else driver.switch_off("plug", LEASE_S)
    )
    gateway.frames.clear()
    gateway.interrupt_at, gateway.interruption = FRAMES.index(frame), interruption
    gateway.stop = task.cancel
    confirmed = await is_confirmed(task)
    assert len(gateway.frames) > gateway.interrupt_at
    return confirmed


def every_case():
    """Each frame of each command, with each interruption, on each kind of board."""
    interruptions = ("delay", "loss", "cancellation", "delay and cancellation")
    interruptions += ("kill", "delay and kill")
    for board in ({}, {"keeps_timers": True, "write_delay_s": 0.6}):
        for frame in FRAMES:
            for interruption in interruptions:
                yield board, frame, interruption


@pytest.mark.parametrize(
    ("contact", "off", "on"), [("nc", "02000708", "00000000"), ("no", "04000708", "0000ff00")]
)
@in_virtual_time
async def test_the_frames_are_those_of_the_manual(relay, contact, off, on):
    async with relay("modbus-rtu-tcp", contact) as (driver, gateway, _):
        await driver.switch_off("plug", LEASE_S)
        await driver.switch_off("plug", LEASE_S)
        await driver.switch_on("plug")
    requests = [frame[1:-2].hex() for frame in gateway.frames[::2]]
    assert requests == [f"05{off}", "0100000008", f"05{off}", "0100000008", f"05{on}", "0100000008"]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["modbus", "modbus-rtu-tcp"])
@pytest.mark.parametrize("contact", ["nc", "no"])
@pytest.mark.parametrize("command", ["OFF", "renewal", "ON"])
@in_virtual_time
async def test_one_lease_after_any_interruption_the_fridge_has_power_for_good(
    relay, scheme, contact, command
):
    for board, *case in every_case():
        async with relay(scheme, contact, **board) as (driver, gateway, fridge):
            confirmed = await interrupt(driver, gateway, fridge, command, *case)
            if confirmed:
                assert fridge.has_power == (command == "ON"), case
            if confirmed and command != "ON":
                await asyncio.sleep(fridge.began_s + LEASE_S - 1 - now_s())
                assert not fridge.has_power, case
            # A lease counts from the moment that the board acts on it.
            await asyncio.sleep(fridge.began_s + LATE_S + 1 + LEASE_S - now_s())
            assert fridge.has_power, case
            await asyncio.sleep(4000)  # beyond the board's longest timer
            assert fridge.has_power and len(fridge.cuts_s) <= 1, case


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["modbus", "modbus-rtu-tcp"])
@pytest.mark.parametrize("contact", ["nc", "no"])
@pytest.mark.parametrize("command", ["OFF", "renewal", "ON"])
@in_virtual_time
async def test_an_on_that_is_confirmed_after_any_interruption_is_never_undone(
    relay, scheme, contact, command
):
    for board, *case in every_case():
        if "kill" in case[1]:
            continue
        async with relay(scheme, contact, **board) as (driver, gateway, fridge):
            await interrupt(driver, gateway, fridge, command, *case)
            async with asyncio.timeout(30):
                while not await is_confirmed(driver.switch_on("plug")):
                    await asyncio.sleep(0.3)
            cuts_s = list(fridge.cuts_s)
            assert fridge.has_power, case
            await asyncio.sleep(4000)
            assert fridge.cuts_s == cuts_s, case


@pytest.mark.parametrize("frame", FRAMES[1:])
@pytest.mark.parametrize("command", ["OFF", "renewal", "ON"])
@in_virtual_time
async def test_a_command_that_reached_the_board_is_confirmed_despite_a_loss(relay, command, frame):
    async with relay("modbus-rtu-tcp", "nc") as parts:
        assert await interrupt(*parts, command, frame, "loss")


@in_virtual_time
async def test_an_off_that_a_gateway_passes_on_after_the_on_is_seen_and_ends_as_a_lease(bench):
    async with bench("modbus-rtu-tcp", speed=1, period_s=10, plug="waveshare-relay") as rig:
        board = rig.emulator.faults["plug"]
        board.write_delay_s = 20
        assert not await is_confirmed(rig.driver.switch_off("plug", LEASE_S))
        board.write_delay_s = 0
        await rig.driver.switch_on("plug")
        await asyncio.sleep(30)
        assert rig.readings.of("plug", Quantity.RELAY)[-1].value == 0
        await asyncio.sleep(LEASE_S)
        assert rig.terminals.switches == [("plug", False), ("plug", True)]


@pytest.mark.realtime
async def test_a_kill_resets_the_connection_so_that_the_kernel_sends_nothing_more():
    requests, endings = [], []

    async def attend(reader, writer):
        requests.append(await reader.read(12))
        endings.extend(await asyncio.gather(reader.read(), return_exceptions=True))

    async with serve(attend) as at:
        probe = ("probe", f"{at}&timeout_s=5", "--profile", "waveshare-relay")
        process = await asyncio.create_subprocess_exec(sys.executable, "-m", "coldloop", *probe)
        try:
            await until(lambda: requests, 60)
        finally:
            process.kill()
            await process.wait()
        await until(lambda: endings)
    assert isinstance(endings[0], ConnectionResetError)
