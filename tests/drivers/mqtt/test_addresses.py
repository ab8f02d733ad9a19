"""Addresses, profiles, credentials and TLS."""

import logging
import subprocess

import pytest
import trustme

from coldloop.devices import Address, Clock, Device, Quantity, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.mqtt.broker import Broker
from coldloop_drivers.mqtt.driver import MqttDriver
from tests.drivers.support import Readings, running, until

PASSWORD = "smørrebrød #1"


def plugs(tmp_path, profile, *addresses, publish=None):
    devices = [
        Device(f"plug-{number}", Role.PLUG, Address.parse(address), profile, 10)
        for number, address in enumerate(addresses, 1)
    ]
    return MqttDriver(devices, Clock(), publish, tmp_path)


@pytest.mark.parametrize(
    ("profile", "query", "message"),
    [
        ("tasmota", "", "add .topic=TOPIC"),
        *(("tasmota", f"topic={bad}", "one topic") for bad in ("", "#", "a/+", "$SYS", "a%00b")),
        ("tasmota", "topic=" + "a" * 300, "one topic"),
        ("tasmota", "topic=tasmotas", "every Tasmota"),
        ("tasmota", "topic=tele/a/SENSOR", "Topic alone"),
        ("tasmota", "topic=a&channel=0", "every relay"),
        ("shelly", "topic=shellies", "every Shelly"),
        *(
            ("z2m-plug", f"topic={bad}", "friendly name")
            for bad in ("a", "z/", "z/a/set", "z/a/set/state", "z/bridge/request/restart")
        ),
        ("z2m-plug", "topic=z/a&base=y", "friendly name"),
        ("z2m-plug", "topic=z/a&channel=1", "no channel"),
        ("z2m-sensor", "topic=z/a", "not a plug"),
        ("tasmotta", "topic=a", "did you mean 'tasmota'"),
        ("tasmota", "topik=a", "did you mean 'topic'"),
        ("tasmota", "topic=a&ca_file=ca.pem", "mqtts://"),
        ("tasmota", "topic=a&password_env=X", "add username"),
        ("tasmota", "topic=a&username=u&password_env=COLDLOOP_UNSET", "not set"),
        ("tasmota", "topic=a&username=u&password_file=absent", "cannot be read"),
    ],
)
async def test_a_wrong_address_is_refused_with_its_remedy(tmp_path, profile, query, message):
    with pytest.raises(InputError, match=message):
        plugs(tmp_path, profile, f"mqtt://127.0.0.1?{query}")


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("topic=a", "topic=a&channel=1", "are one plug"),
        ("topic=a", "topic={prefix}/a", "are one plug"),
        ("topic=a&username=u", "topic=b&username=v", "differ in username"),
    ],
)
async def test_devices_on_one_broker_must_fit_together(tmp_path, first, second, message):
    with pytest.raises(InputError, match=message):
        plugs(tmp_path, "tasmota", f"mqtt://127.0.0.1?{first}", f"mqtt://127.0.0.1?{second}")


async def test_a_users_profile_needs_no_code(tmp_path):
    profile, readings = tmp_path / "own.toml", []
    head = 'description = "own"\nroles = ["plug"]\nprotocol = "{}"\n'
    profile.write_text(head.format("zigbee2mqtt") + '[power]\nkey = "load.kw"\nscale = 1000')
    driver = plugs(tmp_path, str(profile), "mqtt://127.0.0.1?topic=z/a", publish=readings.append)
    driver._receive("z/a", b'{"load":{"kw":0.125}}', False)
    assert [reading.value for reading in readings] == [125]
    profile.write_text(head.format("plain"))
    with pytest.raises(InputError, match=r"own\.toml: roles: .* cannot be a plug"):
        plugs(tmp_path, str(profile), "mqtt://127.0.0.1?topic=z/a")


@pytest.fixture
async def secure(tmp_path, program):
    """The address of a broker that wants TLS and a password, and retains a plug's last will."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    server, users = tmp_path / "server.pem", tmp_path / "users"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "lab", PASSWORD], check=True)
    settings = f"certfile {server}\nkeyfile {server}\npassword_file {users}\nallow_anonymous false"
    broker = Broker(tmp_path, settings + "\n")
    try:
        await broker.start()
        login = ["--cafile", tmp_path / "ca.pem", "-u", "lab", "-P", PASSWORD]
        will = ["-q", "1", "-r", "-t", "tele/a/LWT", "-m", "Offline"]
        where = ["-h", "127.0.0.1", "-p", str(broker.port)]
        subprocess.run([program("mosquitto_pub"), *where, *login, *will], check=True)
        yield f"mqtts://127.0.0.1:{broker.port}?topic=a&username=lab"
    finally:
        broker.kill()


@pytest.mark.realtime
async def test_tls_and_a_password_from_the_environment_or_any_text_file(
    secure, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("SECRET", PASSWORD)
    sources = ["password_env=SECRET"]
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / encoding).write_bytes(f"{PASSWORD} \r\n".encode(encoding))
        sources.append(f"password_file={tmp_path / encoding}")
    for source in sources:
        readings = Readings()
        address = f"{secure}&ca_file={tmp_path}/ca.pem&{source}"
        driver = plugs(tmp_path, "tasmota", address, publish=readings.append)
        async with running(driver) as failures:
            await until(lambda: readings or failures)  # noqa: B023
        assert failures == []
        assert readings.of("plug-1", Quantity.POWER)[0].note == "the device is offline"
        assert PASSWORD not in caplog.text + repr(driver._connection.login)


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("ca_file", "password", "message"),
    [("ca.pem", "wrong horse", "Not authorized"), ("other.pem", PASSWORD, "certificate verify")],
)
async def test_a_failed_login_says_why_and_keeps_the_password(
    secure, tmp_path, monkeypatch, ca_file, password, message
):
    monkeypatch.setenv("SECRET", password)
    address = f"{secure}&ca_file={tmp_path / ca_file}&password_env=SECRET"
    with pytest.raises(DeviceError, match=message) as failure:
        await plugs(tmp_path, "tasmota", address).run()
    assert password not in str(failure.value)
