"""A simulator that the test plays by hand, on a plain socket."""

import asyncio
import contextlib
import json
import socket
import struct
from pathlib import Path

from coldloop.devices import Address, Clock, Device, Role
from coldloop_drivers.villas.driver import VillasDriver
from tests.drivers.support import Readings, running
from tests.drivers.virtual_time import JumpingLoop

HOST = "127.0.0.1"
ROLES = {"meter": Role.METER, "signal": Role.SIGNAL, "battery": Role.LOAD, "dump_load": Role.LOAD}


def udp_socket(host=HOST, port=0):
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind((host, port))
    udp.setblocking(False)
    return udp


def free_port():
    with udp_socket() as udp:
        return udp.getsockname()[1]


def jumping_runner():
    return asyncio.Runner(loop_factory=JumpingLoop)


@contextlib.contextmanager
def entered(runner, context):
    """Hold an async context open. Its tasks go on whenever the runner runs something."""
    stack = contextlib.AsyncExitStack()
    try:
        yield runner.run(stack.enter_async_context(context))
    finally:
        runner.run(stack.aclose())


def driver_of(addresses, profile="villas-json", publish=None, period_s=0.05):
    """`addresses` has the address of each device, by its name in a trial."""
    devices = [
        Device(name, ROLES[name], Address.parse(str(address)), profile, period_s)
        for name, address in addresses.items()
    ]
    return VillasDriver(devices, Clock(), publish, Path())


def datagram(sequence, *values):
    return json.dumps([{"sequence": sequence, "data": values}]).encode()


def opal_packet(block_id, sequence, *values):
    return struct.pack(f"<hiH{len(values)}d", block_id, sequence, 8 * len(values), *values)


def values(readings):
    return [reading.value for reading in readings]


class Simulator:
    def __init__(self, udp, listen):
        self.udp, self.listen, self.readings = udp, listen, Readings()
        self.outputs = None
        """While it is set, it is called with the last inputs to give each sample."""
        self.inputs = []
        """The data of each sample that has arrived."""
        self.sequence_numbers = []
        self.received = []
        """Each datagram that has arrived."""
        self.reply = None
        """While it is set, it is called with a sequence number to give each datagram."""

    async def send(self, *datagrams):
        """Give the readings that these datagrams cause, one after the other."""
        self.readings.clear()
        for one in datagrams:
            self.udp.sendto(one, self.listen)
            await asyncio.sleep(0.1)
        return list(self.readings)

    def _take(self, received):
        self.received.append(received)
        if received.startswith(b"[{"):
            [sample] = json.loads(received)
            self.inputs.append(sample["data"])
            self.sequence_numbers.append(sample["sequence"])

    async def run(self):
        sequence = 0
        while True:
            with contextlib.suppress(BlockingIOError):
                while True:
                    self._take(self.udp.recv(9999))
            if self.outputs:
                sequence += 1
                signals = self.outputs(self.inputs[-1] if self.inputs else None)
                self.udp.sendto(datagram(sequence, *signals), self.listen)
            elif self.reply:
                sequence += 1
                self.udp.sendto(self.reply(sequence), self.listen)
            await asyncio.sleep(0.02)


@contextlib.asynccontextmanager
async def simulator(profile="villas-json", period_s=0.05, **options):
    """A simulator, with the driver of the devices whose address options are given by name."""
    with udp_socket() as udp:
        it = Simulator(udp, (HOST, free_port()))
        link = f"villas://{HOST}:{udp.getsockname()[1]}?listen={it.listen[1]}"
        addresses = {name: f"{link}&{query}" for name, query in options.items()}
        it.driver = driver_of(addresses, profile, it.readings.append, period_s)
        task = asyncio.create_task(it.run())
        async with running(it.driver) as it.failures:
            await asyncio.sleep(0.01)
            yield it
        task.cancel()
