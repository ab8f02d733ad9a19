import pytest

from coldloop.devices import Address
from coldloop.errors import DeviceError
from coldloop_drivers.profiles import bundled_profiles
from coldloop_drivers.zigbee import ids, profile
from coldloop_drivers.zigbee.driver import ZigbeeDriver
from coldloop_drivers.zigbee.emulated.deconz import Parameter
from tests.drivers.zigbee.bench import POWER


async def pair(lab, query=""):
    lab.emulator.network.joining_s = 0
    await lab.serve()
    link = Address.parse(next(iter(lab.addresses.values())).link + query)
    return await ZigbeeDriver.pair(link, 0.2, lab.folder / "state")


async def test_pairing_lists_old_and_new_devices_and_keeps_the_network(bench, scheme):
    lab = bench(scheme, **{name: name for name in bundled_profiles(profile.FOLDER)})
    newcomers = [lab.nodes["develco-sensor"], lab.nodes["tuya-ts011f"]]
    for node in newcomers:
        node.joined = False
    network = {key: value for key, value in lab.emulator.stick.parameters.items() if len(value) > 1}
    found = await pair(lab)
    assert set(found) == {(e.role, lab.addresses[e.name], e.profile) for e in lab.entries}
    assert all(node.bound for node in newcomers)
    assert not lab.emulator.network.is_open
    assert network.items() <= lab.emulator.stick.parameters.items()
    assert not lab.terminals.switches


async def test_every_frient_model_is_paired_with_its_timer(bench):
    models = [f"SPLZB-{number}" for number in (137, 142, 144, 147)]
    models += [f"SMRZB-{number}" for number in (153, 332, 342)]
    lab = bench(**dict.fromkeys(models, "develco-plug"))
    for model, node in lab.nodes.items():
        node.attributes |= {ids.MAKER: "frient A/S", ids.MODEL: model}
    assert [name for _, _, name in await pair(lab)] == ["develco-plug"] * len(models)


async def test_a_device_of_no_use_is_named_and_left_out(bench, caplog):
    lab = bench(button="zcl-sensor")
    del lab.nodes["button"].attributes[ids.TEMPERATURE]
    assert await pair(lab) == []
    assert "neither a plug nor a thermometer" in caplog.text


async def test_a_run_lets_nobody_join_and_forms_no_network(bench, scheme):
    lab = await bench(scheme, plug="zcl-plug").start()
    assert not lab.emulator.network.is_open
    await lab.stop()
    lab.emulator.stick.erase()
    with pytest.raises(DeviceError, match="no network; run `coldloop pair`"):
        await lab.driver.run()


async def test_pairing_forms_a_network_on_a_blank_stick(bench):
    lab = bench(plug="zcl-plug")
    lab.emulator.stick.erase()
    lab.nodes["plug"].joined = False
    factory_key = lab.emulator.stick.parameters[Parameter.NETWORK_KEY]
    ((_, address, _),) = await pair(lab, "?channel=20")
    assert address.options == {"ieee": lab.nodes["plug"].label, "channel": "20"}
    assert lab.emulator.stick.parameters[Parameter.CHANNEL] == bytes([20])
    assert lab.emulator.stick.parameters[Parameter.NETWORK_KEY] != factory_key
    await lab.start()
    assert lab.values("plug", POWER) == [80]
