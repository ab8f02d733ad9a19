"""A coordinator on the network: the emulated stick behind a loopback socket."""

import asyncio
import socket
from dataclasses import replace

import pytest

from coldloop.devices import Address, Clock, Device, Role
from coldloop.errors import DeviceError
from coldloop_drivers.zigbee.driver import ZigbeeDriver
from tests.drivers.support import until
from tests.drivers.zigbee.bench import POWER


class Gateway(asyncio.Protocol):
    """Passes bytes between the emulated stick and its latest client, in place of the pty."""

    def __init__(self, lab):
        self.lab = lab
        self.endings = []

    async def open(self):
        await self.lab.serve()
        self.lab.emulator.unplug()
        server = await asyncio.get_running_loop().create_server(lambda: self, "127.0.0.1", 0)
        self.lab.stack.callback(server.close)
        host, port = server.sockets[0].getsockname()
        for name, address in self.lab.addresses.items():
            self.lab.addresses[name] = replace(address, host=host, port=port, path="")
        return self

    def connection_made(self, transport):
        self.client = transport
        self.lab.emulator.stick.power_up()
        self.lab.emulator.line.send = self.send

    def send(self, data):
        if not self.client.is_closing():
            self.client.write(data)

    def data_received(self, data):
        self.lab.emulator.stick.receive(data)

    def connection_lost(self, error):
        self.endings.append(error)


@pytest.mark.parametrize("drop", ["close", "abort"])
async def test_a_plug_is_read_and_switched_across_a_dropped_connection(bench, scheme, drop):
    lab = bench(scheme, stepped=True, plug="tuya-ts011f")
    gateway = await Gateway(lab).open()
    await lab.start()
    await lab.driver.switch_off("plug", 180)
    assert not lab.terminals.is_on("plug")
    lab.terminals.values["plug", POWER] = 90.0
    getattr(gateway.client, drop)()
    await until(lambda: 90 in lab.values("plug", POWER))
    await lab.driver.switch_on("plug")
    assert lab.terminals.is_on("plug")
    assert lab.values("plug", POWER) == [80, None, 90]
    assert str(lab.failures[0]) == f"127.0.0.1:{lab.addresses['plug'].port}: the stick is gone"


@pytest.mark.realtime
async def test_a_connection_ends_with_a_reset_so_that_nothing_unsent_follows(bench):
    lab = bench(plug="zcl-plug")
    gateway = await Gateway(lab).open()
    await lab.start()
    await lab.finish_set_up()
    gateway.send = lab.emulator.line.send = lambda data: None  # unread data would cause a reset too
    await asyncio.sleep(0.1)
    await lab.stop()
    await until(lambda: gateway.endings)
    assert isinstance(gateway.endings[0], ConnectionResetError)


async def test_pairing_gives_addresses_on_the_network(bench, scheme):
    lab = bench(scheme, plug="develco-plug")
    await Gateway(lab).open()
    link = Address.parse(lab.addresses["plug"].link)
    found = await ZigbeeDriver.pair(link, 0.2, lab.folder / "state")
    assert found == [(Role.PLUG, lab.addresses["plug"], "develco-plug")]


@pytest.mark.realtime
@pytest.mark.parametrize("kind", ["deconz", "znp", "bellows"])
async def test_a_port_that_refuses_is_named(tmp_path, kind):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        at = f"127.0.0.1:{closed.getsockname()[1]}"
        address = Address.parse(f"{kind}://{at}?ieee=0015bc002f001234")
        plug = Device("plug", Role.PLUG, address, "zcl-plug", 10)
        with pytest.raises(DeviceError, match=f"^{at}: cannot start the stick: Connect"):
            await ZigbeeDriver([plug], Clock(), print, tmp_path).run()
