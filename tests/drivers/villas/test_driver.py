"""The driver over real UDP on loopback, on a clock that jumps."""

import asyncio
import json
import socket

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError, InputError
from tests.drivers.villas.support import HOST, datagram, driver_of, simulator, udp_socket, values
from tests.drivers.virtual_time import in_virtual_time

LINK = "villas://127.0.0.1:12000?listen=12001"


@in_virtual_time
async def test_each_device_reads_its_signals_with_scale_and_sign():
    devices = {
        "meter": "signal=1&frequency_scale=50&power=0&power_scale=-1000",
        "signal": "signal=3",
        "battery": "signal=0&power=2",
    }
    async with simulator(**devices) as it:
        heard = await it.send(datagram(1, -12.5, 0.99, {"real": 700, "imag": 90}, 300))
    assert {(one.device, one.quantity.column): one.value for one in heard} == {
        ("meter", "frequency_hz"): 49.5,
        ("meter", "power_w"): 12_500,
        ("battery", "power_w"): 700,
        ("signal", "request_w"): 300,
    }


@in_virtual_time
async def test_a_fast_simulator_gives_its_newest_sample_once_in_a_period():
    async with simulator(period_s=1, meter="signal=0") as it:
        it.outputs = lambda inputs: [50 + it.driver.clock.now()]
        await asyncio.sleep(4.5)
        assert values(it.readings) == pytest.approx([50, 51, 52, 53, 54], abs=0.05)


@in_virtual_time
async def test_of_several_samples_in_a_datagram_the_newest_counts():
    samples = [{"sequence": number, "data": [49 + number / 10]} for number in (1, 3, 2)]
    async with simulator(meter="signal=0") as it:
        assert values(await it.send(json.dumps(samples).encode())) == [49.3]


@pytest.mark.parametrize(
    ("bad", "why"),
    [
        pytest.param(datagram(5, 49.0), "the same sequence number again", id="repeated"),
        pytest.param(datagram(4, 49.0), "older than the last", id="reordered"),
        pytest.param(datagram(6, 49.0)[:-1], "not JSON; check that the profile", id="cut"),
        pytest.param(datagram(6, 49.0) + b" " * 17_000, "over 16384 bytes", id="oversized"),
    ],
)
@in_virtual_time
async def test_a_bad_datagram_is_no_reading_and_the_gap_says_why(bad, why):
    async with simulator(meter="signal=0") as it:
        assert values(await it.send(datagram(5, 50.0))) == [50]
        gaps = await it.send(*[bad] * 25)
        assert set(values(gaps)) == {None}
        assert why in gaps[-1].note
        assert values(await it.send(datagram(7, 49.9)))[-1] == 49.9


@pytest.mark.parametrize(
    ("data", "why"),
    [
        ([50], "there is no signal 1: the simulator sends 1"),
        ([0, 314.16], "signal 1 gives 314.16 Hz, outside 30 to 80"),
        ([0, float("nan")], "not a number"),
        ([0, {"real": 50, "imag": 0}], "complex"),
    ],
)
@in_virtual_time
async def test_a_signal_that_is_no_frequency_is_a_gap(data, why):
    async with simulator(meter="signal=1") as it:
        [gap] = await it.send(datagram(1, *data))
        assert gap.value is None
        assert why in gap.note


@pytest.mark.parametrize(
    ("host", "option", "is_taken"),
    [
        (HOST, "", False),
        (HOST, "&any_source_port=true", True),
        ("127.0.0.2", "&any_source_port=true", False),
    ],
)
@in_virtual_time
async def test_only_the_peer_is_heard(host, option, is_taken):
    async with simulator(meter=f"signal=0{option}") as it:
        with udp_socket(host) as stranger:
            for number in range(25):
                stranger.sendto(datagram(number, 49.0), it.listen)
                await asyncio.sleep(0.1)
        assert set(values(it.readings)) == {49 if is_taken else None}
        assert is_taken or f"datagrams come from {host}:" in it.readings[-1].note


@in_virtual_time
async def test_it_listens_on_loopback_alone_and_names_a_port_that_is_taken():
    async with simulator(meter="signal=0") as it:
        udp_socket("127.0.0.2", it.listen[1]).close()  # would fail if it listened everywhere
        second = driver_of({"meter": it.driver.devices["meter"].address})
        with pytest.raises(DeviceError, match=f"cannot listen on {HOST}:{it.listen[1]}"):
            await second.run()


@in_virtual_time
async def test_what_waited_while_the_process_was_paused_is_no_reading():
    async with simulator(meter="signal=0") as it:
        it.udp.sendto(datagram(1, 49.0), it.listen)
        asyncio.get_running_loop()._jumper.now_s += 1.5
        assert values(await it.send(b"", datagram(2, 50.0))) == [50]


@in_virtual_time
async def test_a_simulator_that_dies_is_a_gap_and_is_taken_up_when_it_restarts():
    async with simulator(meter="signal=0") as it:
        await it.send(datagram(9000, 49.0))
        await asyncio.sleep(3)
        assert "check that the simulator runs" in it.readings[-1].note
        it.outputs = lambda inputs: [50.0]
        await asyncio.sleep(1.2)
        assert (it.readings[-1].value, it.failures) == (50, [])


@in_virtual_time
async def test_a_set_point_is_confirmed_by_its_echo_and_only_by_that():
    async with simulator(battery="signal=1&echo=0&power_scale=-1000&width=3") as it:
        it.outputs = lambda inputs: [inputs[1] if inputs else 0.0]
        await it.driver.set_power("battery", 11_700)
        assert it.inputs[-1] == [0, -11.7, 0]
        it.outputs = lambda inputs: [-11.7]
        with pytest.raises(DeviceError, match="signal 0, gives 11700 W and not 11690 W"):
            await it.driver.set_power("battery", 11_690)


@in_virtual_time
async def test_with_no_echo_a_sample_must_follow_the_set_point():
    async with simulator(battery="signal=0") as it:
        it.outputs = lambda inputs: [50.0]
        await it.driver.set_power("battery", 500)
        it.outputs = None
        it.udp.sendto(datagram(9000, 50.0), it.listen)  # it waits in the socket, from before
        with pytest.raises(DeviceError, match="no fresh sample followed"):
            await it.driver.set_power("battery", 600)


@in_virtual_time
async def test_a_silent_simulator_is_sent_only_a_set_point_of_zero():
    async with simulator(dump_load="signal=0") as it:
        for power_w in (1000, 0):
            with pytest.raises(DeviceError, match="no sample from"):
                await it.driver.set_power("dump_load", power_w)
        await asyncio.sleep(1)
        assert {tuple(data) for data in it.inputs} == {(0,)}


@in_virtual_time
async def test_samples_are_numbered_from_zero_again_after_a_failure():
    async with simulator(battery="signal=0") as it:
        it.outputs = lambda inputs: [50.0]
        await it.driver.set_power("battery", 1)
        await it.driver.set_power("battery", 2)
        it.outputs = None
        await asyncio.sleep(3)
        with pytest.raises(DeviceError):
            await it.driver.set_power("battery", 3)
        it.outputs = lambda inputs: [50.0]
        await asyncio.sleep(1)
        await it.driver.set_power("battery", 4)
        await asyncio.sleep(1)
        assert it.sequence_numbers == [n for n in (0, 1, 2, 0, 1) for _ in range(3)]


@pytest.mark.parametrize(("failed_w", "carried_w"), [(2000, 1000), (0, 0)])
@pytest.mark.parametrize("patience_s", [0.1, 10], ids=["cancelled", "failed"])
@in_virtual_time
async def test_another_loads_sample_delivers_no_failed_set_point_but_zero(
    failed_w, carried_w, patience_s
):
    async with simulator(battery="signal=0", dump_load="signal=1&echo=0") as it:
        it.outputs = lambda inputs: [1000.0]
        await it.driver.set_power("dump_load", 1000)
        with pytest.raises((DeviceError, TimeoutError)):
            await asyncio.wait_for(it.driver.set_power("dump_load", failed_w), patience_s)
        await it.driver.set_power("battery", 5)
        await asyncio.sleep(1)
        assert it.inputs[-1] == [5, carried_w]


@pytest.mark.parametrize(("option", "kept_w"), [("&echo=0", 700), ("&power=0", 700), ("", 0)])
@in_virtual_time
async def test_a_load_with_no_set_point_keeps_the_power_that_the_simulator_tells(option, kept_w):
    async with simulator(battery=f"signal=0{option}", dump_load="signal=1") as it:
        it.outputs = lambda inputs: [700.0]
        await it.driver.set_power("dump_load", 0)
        await asyncio.sleep(1)
        assert {tuple(data) for data in it.inputs} == {(kept_w, 0)}


@in_virtual_time
async def test_reading_and_checking_send_nothing():
    async with simulator(meter="signal=0", battery="signal=0&echo=4") as it:
        assert "no sample from" in (await it.driver.problems("battery"))[0]
        it.outputs = lambda inputs: [50.0]
        await it.readings.next("meter", Quantity.FREQUENCY)
        assert await it.driver.problems("meter") == []
        assert "there is no signal 4" in (await it.driver.problems("battery"))[0]
        await asyncio.sleep(1)
        assert it.inputs == []


@in_virtual_time
async def test_an_own_profile_has_scales_and_a_range(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'description = "Mine"\nroles = ["load"]\nencoding = "json"\n'
        "[power]\nscale = -1e6\n[set_point]\nscale = 1000\nrange = [0, 15000]\n"
    )
    async with simulator(str(tmp_path / "mine.toml"), battery="signal=0&power=0") as it:
        it.outputs = lambda inputs: [-0.002]
        await it.driver.set_power("battery", 3000)
        for power_w in (15_001, float("nan")):
            with pytest.raises(DeviceError, match="outside its range"):
                await it.driver.set_power("battery", power_w)
        await asyncio.sleep(1)
        assert (it.readings[-1].value, it.inputs[-1]) == (2000, [3])


async def test_a_host_that_is_not_found(monkeypatch):
    def fail(host):
        raise socket.gaierror

    monkeypatch.setattr(socket, "gethostbyname", fail)
    driver = driver_of({"meter": "villas://simulator:12000?listen=192.0.2.5:12001&signal=0"})
    with pytest.raises(DeviceError, match="cannot find the host simulator"):
        await driver.run()


@pytest.mark.parametrize(
    ("addresses", "why"),
    [
        ({"meter": LINK}, "signal"),
        ({"meter": f"{LINK}&signal=-1"}, "signal"),
        ({"meter": f"{LINK}&signal=0&signal=1"}, "given twice"),
        ({"meter": f"{LINK}&signal=0&echo=1"}, "echo is for a load, not a meter"),
        ({"meter": f"{LINK}&signal=0&power_scale=0"}, "every reading into 0 W"),
        ({"meter": f"{LINK}&signal=300"}, "less than 300"),
        ({"meter": f"{LINK}&signal=0&in_integers=1-3"}, "with commas between them"),
        ({"meter": f"{LINK}&signal=0&in_integers=1,300"}, "less than 300"),
        ({"meter": f"{LINK}&signal=0&out_id=2"}, "for villas-opal only"),
        (
            {"meter": f"{LINK}&signal=0&in_width=2", "signal": f"{LINK}&signal=1&in_width=3"},
            "differ in in_width",
        ),
        (
            {"meter": f"{LINK}&signal=0&out_integers=0", "battery": f"{LINK}&signal=0"},
            "differ in out_integers",
        ),
        ({"meter": f"{LINK}&sginal=0"}, "did you mean 'signal'"),
        ({"meter": "villas://127.0.0.1:12000?signal=0"}, "listen"),
        ({"meter": "villas://127.0.0.1?listen=1&signal=0"}, "write villas://HOST:PORT"),
        ({"meter": "villas://127.0.0.1:1?listen=70000&signal=0"}, "from 1 to 65535"),
        ({"meter": "villas://localhost:7?listen=7&signal=0"}, "the simulator's own port"),
        ({"meter": "villas://192.0.2.9:1?listen=2&signal=0"}, "cannot reach loopback"),
        ({"meter": "villas://[::1]:1?listen=2&signal=0"}, "IPv6"),
        ({"meter": f"{LINK}&signal=0", "signal": f"{LINK[:-1]}2&signal=1"}, "must be the same"),
        ({"battery": f"{LINK}&signal=0", "dump_load": f"{LINK}&signal=0"}, "both have signal=0"),
    ],
)
async def test_a_wrong_address_is_refused_with_its_cause(addresses, why):
    with pytest.raises(InputError, match=why):
        driver_of(addresses)
