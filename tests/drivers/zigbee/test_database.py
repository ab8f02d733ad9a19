"""Whatever a kill or another driver does to the list of known devices, a plug is released."""

import contextlib
import shutil
import sqlite3

import pytest
from zigpy.appdb import DB_VERSION, PersistingListener
from zigpy.appdb_schemas import SCHEMAS

from tests.drivers.support import until

STATEMENTS = [statement for statement in SCHEMAS[DB_VERSION].split(";") if statement.strip()]


def execute(lab, *statements):
    """A * stands for zigpy's version in a table's name. Gives the last statement's rows."""
    (lab.folder / "state").mkdir(exist_ok=True)
    path = lab.folder / "state" / "zigpy.db"
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA synchronous = OFF")
        rows = [database.execute(s.replace("*", f"_v{DB_VERSION}")).fetchall() for s in statements]
    return rows[-1]


def is_saved(lab, name):
    return (lab.nodes[name].label,) in execute(lab, "SELECT ieee FROM node_descriptors*")


async def assert_released(lab):
    """A new driver switches the plug on, with as many tries as `coldloop release` would make."""
    lab.nodes["plug"].set_relay(False)
    await lab.start(settle=False)
    await lab.keep_switching_on("plug")
    assert lab.terminals.is_on("plug")
    await lab.stop()


async def test_a_second_driver_does_not_read_what_the_first_is_writing(bench, monkeypatch, caplog):
    """The first driver saves a device just as the second has read one table and not the next."""
    lab = bench(plug="zcl-plug", newcomer="zcl-plug")
    lab.nodes["newcomer"].joined = False
    await lab.start(settle=False)
    await until(lambda: lab.readings.of("plug", "relay"))
    read_next_table = PersistingListener._load_node_descriptors

    async def save_a_device_first(listener):
        lab.nodes["newcomer"].joined = True
        lab.nodes["newcomer"].announce()
        await until(lambda: is_saved(lab, "newcomer"))
        await read_next_table(listener)

    monkeypatch.setattr(PersistingListener, "_load_node_descriptors", save_a_device_first)
    await lab.start(settle=False)
    await until(lambda: lab.failures)
    assert "locked" in str(lab.failures[0])
    assert not caplog.records


async def test_a_kill_after_any_statement_leaves_a_database_that_loads(bench, monkeypatch, caplog):
    """A copy of the folder, taken between two statements, is what a kill there would leave."""
    lab, states = bench(plug="zcl-plug"), {}
    state_dir, connect = lab.folder / "state", sqlite3.connect

    def copy_state(statement):
        files = sorted(path for path in state_dir.iterdir() if not path.name.endswith("-shm"))
        contents = tuple((path.name, path.stat().st_size) for path in files)
        if contents not in states:
            states[contents] = {path.name: path.read_bytes() for path in files}

    def connect_and_watch(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(copy_state)
        return connection

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", connect_and_watch)
        await lab.start()
        await lab.stop()
    assert len(states) > 3
    for files in states.values():
        shutil.rmtree(state_dir)
        state_dir.mkdir()
        for name, content in files.items():
            (state_dir / name).write_bytes(content)
        await assert_released(lab)
        assert not caplog.records
        assert is_saved(lab, "plug")


@pytest.mark.parametrize("written", [1, len(STATEMENTS) // 2])
async def test_a_half_made_database_is_set_aside_once(bench, caplog, written):
    lab = bench(plug="zcl-plug")
    execute(lab, *STATEMENTS[:written])
    await assert_released(lab)
    assert "going on without" in caplog.text
    caplog.clear()
    await assert_released(lab)
    assert not caplog.records
    assert is_saved(lab, "plug")
    assert (lab.folder / "state" / "zigpy-damaged.db").exists()


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(["DELETE FROM clusters*"], id="no clusters"),
        pytest.param(["DELETE FROM clusters*", "DELETE FROM endpoints*"], id="no endpoints"),
        pytest.param(["DELETE FROM node_descriptors*"], id="no descriptor"),
        pytest.param(["DELETE FROM devices*"], id="rows of no device"),
        pytest.param(
            [f"UPDATE {table}* SET endpoint_id = 9" for table in ("endpoints", "clusters")],
            id="wrong endpoint",
        ),
        pytest.param(
            [
                "UPDATE node_descriptors* SET mac_capability_flags = 128",
                "UPDATE devices* SET nwk = 77 WHERE nwk != 0",
            ],
            id="asleep at a wrong address",
        ),
        pytest.param(
            [
                "INSERT INTO devices* (rowid, ieee, nwk, status, last_seen) "
                "SELECT -1, '00:00:00:00:00:00:00:01', nwk, 2, 0 FROM devices* WHERE nwk != 0"
            ],
            id="another device at its address",
        ),
    ],
)
async def test_a_plug_is_released_whatever_its_record_says(bench, damage):
    lab = await bench(plug="zcl-plug").start()
    await lab.stop()
    execute(lab, *damage)
    await assert_released(lab)


async def test_a_database_that_another_program_has_locked_is_not_set_aside(bench, monkeypatch):
    lab = await bench(plug="zcl-plug").start()
    await lab.stop()
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *a, **options: connect(*a, 0, **options))
    with contextlib.closing(connect(lab.folder / "state" / "zigpy.db")) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        await assert_released(lab)
    assert is_saved(lab, "plug")
