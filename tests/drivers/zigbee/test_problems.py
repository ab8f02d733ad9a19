"""What `check` learns by asking a plug, which moves no relay."""

import pytest

from coldloop.errors import DeviceError
from coldloop_drivers.profiles import bundled_profiles
from coldloop_drivers.zigbee import ids, profile
from coldloop_drivers.zigbee.ids import General, OnOff
from tests.drivers.zigbee.bench import describe

READ_ONLY = 0x88
TUYA_POWER_ON = ids.POWER_ON._replace(id=0x8002)


async def problems(lab):
    """Each device's problems as one text."""
    found = {name: " ".join(await lab.driver.problems(name)) for name in lab.nodes}
    assert not any(map(lab.commands, lab.nodes))
    return found


async def test_sound_devices_have_none_though_they_boot_off_when_new(bench):
    names = list(bundled_profiles(profile.FOLDER))
    lab = await bench(**{name: name for name in names}).start()
    assert await problems(lab) == dict.fromkeys(names, "")
    lab.nodes["aqara-plug"].power_cut()
    assert lab.terminals.is_on("aqara-plug")


async def test_a_plug_that_boots_off_is_named_for_every_make_that_can_tell(bench):
    cases = {
        "standard": ("zcl-plug", ids.POWER_ON, 0, "it boots off"),
        "toggling": ("zcl-plug", ids.POWER_ON, 2, "it can boot off"),
        "sonoff": ("sonoff-plug", ids.POWER_ON, 255, "it can boot off"),
        "tuya": ("tuya-ts011f", TUYA_POWER_ON, 0, "it boots off"),
        "as it was": ("tuya-ts011f", TUYA_POWER_ON, 2, "it can boot off"),
        "aqara": ("aqara-plug", ids.AQARA_MEMORY, 0, "it boots off"),
        "develco": ("develco-plug", ids.POWER_ON, 0, "power_on_attribute = 0x4003"),
    }
    lab = bench(**{name: case[0] for name, case in cases.items()})
    for name, (_, attribute, value, _) in cases.items():
        lab.nodes[name].attributes[attribute] = value
        lab.nodes[name].refuses[General.WRITE] = READ_ONLY
    await lab.start()
    for name, found in (await problems(lab)).items():
        assert cases[name][-1] in found


async def test_a_timer_that_cannot_be_trusted_or_ends_in_off_is_named(bench):
    lab = bench(
        stepped=True,
        other="develco-plug",
        hidden="tuya-ts011f",
        toggling="tuya-ts011f",
        timed="zcl-plug",
        forced="develco-plug",
    )
    del lab.nodes["hidden"].attributes[ids.TIME_LEFT]
    lab.nodes["forced"].safe_minutes = 5
    for name in ("toggling", "timed"):
        lab.nodes[name].receive(ids.Frame(0, 1, 6, bytes([1, 0, OnOff.TIMED, 0, 200, 0, 200, 0])))
        lab.nodes[name].received.clear()
    await lab.start(other="tuya-ts011f")
    found = await problems(lab)
    assert "does not list; use profile 'develco-plug'" in found["other"]
    assert "does not show its timer" in found["hidden"]
    assert "a countdown is running" in found["toggling"]
    assert "a countdown is running" in found["timed"]
    assert "off 5 min after each ON; run `coldloop release`" in found["forced"]


async def test_a_plug_that_does_not_answer_has_not_passed(bench):
    lab = await bench(tuya="tuya-ts011f", develco="develco-plug").start()
    for name, node in lab.nodes.items():
        node.ignores = describe
        with pytest.raises(DeviceError, match=f"{name}: no answer"):
            await lab.driver.problems(name)
