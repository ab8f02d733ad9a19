"""Every OFF is a lease, seen from the plug's side."""

import asyncio

import pytest

from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import ids
from coldloop_drivers.zigbee.ids import General, OnOff
from tests.drivers.support import until
from tests.drivers.zigbee.bench import POWER, RELAY, describe, is_command

TIMED = ["develco-plug", "tuya-ts011f"]
OFF_AND_ON = [("plug", False), ("plug", True)]


@pytest.mark.parametrize(
    ("profile", "frames"),
    [
        ("develco-plug", ["05 15 10 01 03", "01 00", "05 15 10 01 03", "01 00", "01 01"]),
        ("tuya-ts011f", ["01 00", "01 42 00 c8 00 c8 00", "01 42 00 c8 00 c8 00", "01 01"]),
        ("zcl-plug", ["01 00", "01 00", "01 01"]),
    ],
)
async def test_off_renewal_and_on_as_they_go_over_the_air(bench, profile, frames):
    lab = await bench(stepped=True, plug=profile).start()
    await lab.driver.switch_off("plug", 200.9)
    assert lab.values("plug", RELAY)[-1] == 0
    await lab.driver.switch_off("plug", 200.9)
    await lab.driver.switch_on("plug")
    assert lab.values("plug", RELAY)[-1] == 1
    assert lab.commands("plug") == frames
    assert lab.terminals.switches == OFF_AND_ON


@pytest.mark.parametrize("profile", TIMED)
async def test_a_lease_runs_from_its_last_renewal(bench, profile):
    lab = await bench(stepped=True, plug=profile).start()
    for _ in range(5):
        await lab.driver.switch_off("plug", 180)
        lab.emulator.clock.advance(45)
    lab.emulator.clock.advance(134)
    assert lab.terminals.switches == [("plug", False)]
    lab.emulator.clock.advance(1)
    assert lab.terminals.switches == OFF_AND_ON
    await lab.shows("plug", RELAY, 1)


async def test_timers_give_the_power_back_while_the_stick_is_out(bench, scheme):
    lab = await bench(scheme, stepped=True, **{name: name for name in TIMED}).start()
    await asyncio.gather(*(lab.driver.switch_off(name, 180) for name in TIMED))
    lab.emulator.unplug()
    assert not any(map(lab.terminals.is_on, TIMED))
    lab.emulator.clock.advance(180)
    assert all(map(lab.terminals.is_on, TIMED))


@pytest.mark.parametrize("profile", TIMED)
async def test_on_leaves_no_timer_that_takes_the_power_again(bench, profile):
    lab = await bench(stepped=True, plug=profile).start()
    await lab.driver.switch_off("plug", 180)
    await lab.driver.switch_on("plug")
    lab.emulator.clock.advance(50_000)
    assert lab.terminals.switches == OFF_AND_ON


async def test_a_toggling_timer_is_never_set_on_a_closed_relay(bench):
    lab = await bench(stepped=True, plug="tuya-ts011f").start()
    await lab.driver.switch_off("plug", 180)
    lab.nodes["plug"].set_relay(True)
    await lab.driver.switch_off("plug", 180)
    assert [command[:5] for command in lab.commands("plug")] == ["01 00", "01 42"] * 2


@pytest.mark.parametrize("profile", TIMED)
async def test_firmware_without_the_timer_leaves_the_fridge_its_power(bench, profile):
    lab = await bench(stepped=True, plug=profile).start()
    lab.nodes["plug"].firmware = "none"  # Tuya's command then means "on now, off in 18 s"
    with pytest.raises(DeviceError, match=r"plug: .*timer"):
        await lab.driver.switch_off("plug", 180)
    assert lab.terminals.is_on("plug")
    lab.emulator.clock.advance(50_000)
    assert lab.terminals.is_on("plug")


async def test_on_fails_while_a_timer_to_off_cannot_be_stopped(bench):
    lab = await bench(stepped=True, plug="tuya-ts011f").start()
    lab.nodes["plug"].firmware = "none"
    lab.nodes["plug"].refuses[General.WRITE] = 0x88
    with pytest.raises(DeviceError, match="did not start"):
        await lab.driver.switch_off("plug", 1800)
    with pytest.raises(DeviceError, match="still running"):
        await lab.driver.switch_on("plug")


async def test_firmware_without_the_countdown_is_switched_off_only_once(bench):
    lab = await bench(stepped=True, plug="tuya-ts011f").start()
    lab.nodes["plug"].firmware = "none"
    for _ in range(3):
        with pytest.raises(DeviceError, match="did not start"):
            await lab.driver.switch_off("plug", 180)
    assert lab.terminals.switches == OFF_AND_ON
    assert "lacks Tuya's countdown" in (await lab.driver.problems("plug"))[0]


async def test_what_is_left_of_a_countdown_does_not_pass_for_a_renewal(bench):
    lab = bench(stepped=True, plug="tuya-ts011f")
    lab.clock = lab.emulator.clock
    await lab.start()
    await lab.driver.switch_off("plug", 180)
    lab.clock.advance(45)
    plug = lab.nodes["plug"]

    def accept_and_ignore(frame):
        if is_command(frame, OnOff.TIMED):
            plug.send(1, 6, bytes([0x18, frame.data[1], General.DEFAULT_RESPONSE, OnOff.TIMED, 0]))
        return is_command(frame, OnOff.TIMED)

    plug.ignores = accept_and_ignore
    with pytest.raises(DeviceError, match="did not start again"):
        await lab.driver.switch_off("plug", 180)
    assert lab.terminals.is_on("plug")


async def test_a_countdown_about_to_end_is_left_alone(bench):
    lab = await bench(stepped=True, plug="tuya-ts011f").start()
    await lab.driver.switch_off("plug", 180)
    lab.emulator.clock.advance(175)
    with pytest.raises(DeviceError, match="too near its end"):
        await lab.driver.switch_off("plug", 180)
    lab.emulator.clock.advance(5)
    assert lab.terminals.switches == OFF_AND_ON


async def test_safe_mode_is_read_back_before_an_off_where_the_plug_answers(bench):
    lab = bench(
        stepped=True, **dict.fromkeys(["unset", "long", "refusing", "deaf"], "develco-plug")
    )
    lab.nodes["unset"].attributes[ids.SAFE_STATE] = False
    lab.nodes["long"].attributes[ids.SAFE_MINUTES] = 60
    del lab.nodes["refusing"].attributes[ids.SAFE_STATE]
    del lab.nodes["refusing"].attributes[ids.SAFE_MINUTES]
    await lab.start()
    for name in ("unset", "long"):
        with pytest.raises(DeviceError, match="reads back otherwise"):
            await lab.driver.switch_off(name, 180)
    await lab.driver.switch_off("refusing", 180)
    lab.nodes["deaf"].ignores = lambda frame: describe(frame) == "read safe mode"
    await lab.driver.switch_off("deaf", 180)
    assert lab.terminals.switches == [("refusing", False), ("deaf", False)]


async def test_on_ends_a_safe_mode_that_would_force_off(bench):
    lab = await bench(stepped=True, plug="develco-plug").start()
    lab.nodes["plug"].safe_minutes = 5
    await lab.driver.switch_on("plug")
    lab.emulator.clock.advance(50_000)
    assert not lab.terminals.switches


@pytest.mark.parametrize("profile", [*TIMED, "zcl-plug"])
async def test_a_state_that_shows_late_is_confirmed(bench, profile):
    lab = await bench(stepped=True, plug=profile).start()
    plug = lab.nodes["plug"]
    plug.reports = False
    earlier = [True]

    def as_at_the_last_read():
        earlier.append(lab.terminals.is_on("plug"))
        return earlier[-2]

    plug.attributes[ids.RELAY] = as_at_the_last_read
    await lab.driver.switch_off("plug", 180)
    await lab.driver.switch_on("plug")
    assert lab.terminals.switches == OFF_AND_ON


async def test_no_off_goes_out_unless_its_timer_can_be_trusted(bench):
    lab = bench(short="develco-plug", hidden="tuya-ts011f", other="zcl-plug")
    del lab.nodes["hidden"].attributes[ids.TIME_LEFT]
    await lab.start(other="tuya-ts011f")
    for name, why in (("short", "a minute"), ("hidden", "not show"), ("other", "does not list")):
        with pytest.raises(DeviceError, match=why):
            await lab.driver.switch_off(name, 59)
        assert not lab.commands(name)
    assert lab.values("other", POWER) == [None]


async def test_on_works_even_under_a_wrong_profile(bench):
    lab = await bench(plug="zcl-plug").start(plug="develco-plug")
    lab.nodes["plug"].set_relay(False)
    await lab.driver.switch_on("plug")
    assert lab.terminals.is_on("plug")


@pytest.mark.parametrize("ending", ["time-out", "cancellation", "unplug"])
async def test_an_off_whose_timer_was_lost_on_the_way_is_undone(bench, ending):
    lab = await bench(stepped=True, plug="tuya-ts011f").start()
    lost = []
    lab.nodes["plug"].ignores = lambda f: is_command(f, OnOff.TIMED) and not lost.append(f)
    if ending == "time-out":
        with pytest.raises(DeviceError, match="no answer"):
            await lab.driver.switch_off("plug", 180)
    else:
        command = asyncio.create_task(lab.driver.switch_off("plug", 180))
        await until(lambda: lost)
        if ending == "unplug":
            lab.emulator.unplug()
            lab.emulator.plug_in()
        else:
            command.cancel()
        with pytest.raises((DeviceError, asyncio.CancelledError)):
            await command
    await until(lambda: lab.terminals.switches == OFF_AND_ON)


async def test_a_command_is_done_only_when_the_relay_has_moved(bench):
    lab = await bench(plug="zcl-plug").start()
    plug = lab.nodes["plug"]
    plug.stuck = True
    with pytest.raises(DeviceError, match="did not open"):
        await lab.driver.switch_off("plug", 180)
    plug.stuck = False
    plug.set_relay(False)
    plug.stuck = True
    with pytest.raises(DeviceError, match="did not close"):
        await lab.driver.switch_on("plug")


async def test_a_failed_command_is_sent_once_and_never_again(bench, scheme):
    lab = await bench(scheme, plug="zcl-plug").start()
    plug, lost = lab.nodes["plug"], []
    plug.ignores = lambda f: is_command(f, OnOff.OFF) and not lost.append(f)
    with pytest.raises(DeviceError, match="no answer"):
        await lab.driver.switch_off("plug", 180)
    plug.ignores, plug.reachable = lambda frame: False, False
    with pytest.raises(DeviceError, match="unreachable"):
        await lab.driver.switch_off("plug", 180)
    plug.reachable = True
    await lab.driver.switch_on("plug")
    assert (len(lost), set(lab.commands("plug"))) == (1, {"01 01"})


async def test_cancelled_commands_that_wait_for_the_stick_are_dropped(bench, scheme):
    names = [f"plug{n}" for n in range(6)]
    lab = await bench(scheme, **dict.fromkeys(names, "zcl-plug")).start()
    held, receive = [], lab.emulator.stick.receive
    lab.emulator.stick.receive = held.append
    commands = [asyncio.create_task(lab.driver.switch_off(name, 180)) for name in names]
    await until(lambda: held)
    for command in commands:
        command.cancel()
    await asyncio.gather(*commands, return_exceptions=True)
    lab.emulator.stick.receive = receive
    receive(b"".join(held))
    for name in names:
        await lab.driver.switch_on(name)
    assert sum("01 00" in lab.commands(name) for name in names) <= 1  # the one on the cable
    assert all(map(lab.terminals.is_on, names))


async def test_replies_are_not_lost_when_sequence_numbers_wrap(bench):
    lab = await bench(plug="zcl-plug").start()
    for _ in range(140):
        await lab.driver.switch_on("plug")
    assert len(lab.values("plug", RELAY)) == 141


async def test_only_plugs_switch_and_only_while_connected(bench):
    lab = await bench(plug="zcl-plug", sensor="zcl-sensor").start()
    with pytest.raises(DeviceError, match="cannot be switched"):
        await lab.driver.switch_on("sensor")
    await lab.stop()
    with pytest.raises(DeviceError, match="not connected"):
        await lab.driver.switch_off("plug", 180)
