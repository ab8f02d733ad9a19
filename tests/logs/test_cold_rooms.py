"""Logs with a cabinet's temperature and states, and no power."""

import shlex

import numpy as np
import pytest

from coldloop import LogSettings, read_log
from coldloop.errors import InputError
from coldloop.logs import extraction
from coldloop.logs.fridges import Evidence, logged_fridges
from coldloop.site.played import playable

NAMED = {"cabinet": "Room temp", "compressor": "Comp", "defrost": "Defrost", "door": "Door"}


@pytest.fixture
def room(tmp_path):
    lines = ["time,Evaporator temp,Room temp,Condenser temp,Comp,Defrost,Door,Mode"]
    for n in range(60):
        compressor, door = "On" if n % 10 >= 6 else "Off", "open" if n == 7 else "closed"
        lines.append(
            f"2024-01-13 12:{n:02}:00,-9,{3 + n % 10 / 10},34,{compressor},"
            f"{int(20 <= n < 25)},{door},{n % 3}"
        )
    path = tmp_path / "room.csv"
    path.write_text("\n".join(lines))
    return path


def test_named_columns_are_one_fridge_at_its_rated_power(room):
    log = read_log(room, LogSettings(**NAMED, rated_power_w=1500))
    [fridge] = logged_fridges(log.series, [])
    assert (fridge.name, fridge.evidence, fridge.power.cycles) == ("room", Evidence.STATE, 6)
    assert set(fridge.power.values) == {0, 1500}
    assert fridge.temperature.minimum == 3
    on = {state.quantity: np.flatnonzero(state.values).tolist() for state in fridge.states}
    assert on == {"defrost": [20, 21, 22, 23, 24], "door": [7]}


@pytest.fixture
def plug(tmp_path):
    rows = [f"2024-01-13 12:{n:02}:00,{90 * (n % 20 < 8)}" for n in range(60)]
    path = tmp_path / "kitchen.csv"
    path.write_text("\n".join(["time,power_w", *rows]))
    return path


def test_a_cold_room_is_read_and_played_beside_other_fridges(room, plug):
    log = read_log([plug, room], LogSettings(**NAMED, rated_power_w=1500))
    fridges = playable(logged_fridges(log.series, []), warnings := [])
    assert {one.name: one.power.values.max() for one in fridges} == {"kitchen": 90, "room": 1500}
    assert not [text for text in (*log.warnings, *warnings) if "left out" in text or "no " in text]


@pytest.mark.parametrize("wrong", [{"cabinet": "Cell"}, NAMED | {"door": "Hatch"}])
def test_a_column_that_no_log_has_is_refused_though_other_logs_can_be_read(room, plug, wrong):
    with pytest.raises(InputError, match=r"room.csv: --\w+ (Cell|Hatch): no such column"):
        read_log([plug, room], LogSettings(**wrong))


def test_an_evaporator_and_a_condenser_are_no_fridges(room):
    [fridge] = logged_fridges(read_log(room).series, warnings := [])
    assert fridge.temperature.minimum == 3
    assert sum("not the air in a fridge" in text for text in warnings) == 2


def test_an_evaporator_is_told_by_its_whole_column_name(room):
    room.write_text(room.read_text().replace("Evaporator temp", "Evaporator: temp"))
    series = read_log(room).series
    assert (series[0].log, series[0].column) == ("room", "Evaporator: temp")
    for found in (series, read_log([one.to_pandas() for one in series]).series):
        [fridge] = logged_fridges(found, [])
        assert fridge.temperature.minimum == 3


def test_each_log_beside_a_cold_room_is_parsed_once(room, plug, monkeypatch):
    parsed, find_table = [], extraction.find_table

    def counted(sheet, notes):
        parsed.append(sheet)
        return find_table(sheet, notes)

    monkeypatch.setattr(extraction, "find_table", counted)
    read_log([plug, room], LogSettings(**NAMED))
    assert len(parsed) == 2


def test_a_series_from_pandas_is_read_beside_a_cold_room(room, plug):
    (kitchen,) = read_log(plug).series
    log = read_log([kitchen.to_pandas(), room], LogSettings(**NAMED))
    assert log.series[0].name == "kitchen"


def test_an_evaporator_is_a_fridge_if_it_is_the_only_column_chosen(room):
    [fridge] = logged_fridges(read_log(room, LogSettings(column=["Evap*"])).series, [])
    assert fridge.temperature.minimum == -9


def test_inspect_lists_the_states_and_suggests_their_flags(cli, room):
    found = cli("inspect", room, "--json").json
    starts = {state["column"]: state["starts"] for state in found["states"]}
    assert starts == {"Comp": 6, "Defrost": 1, "Door": 1}
    flags = [word for key, name in NAMED.items() for word in (f"--{key}", name)]
    assert shlex.split(found["suggested_command"]) == ["coldloop", "replay", str(room), *flags]
    assert [one["mean"] for one in found["series"]] == pytest.approx([-9, 3.45, 34])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"compressor": "Kompressor"}, "no such column; there are Comp, Defrost, Door"),
        ({"compressor": "Mode"}, "no state of on and off.* 0, 1, 2"),
        ({"cabinet": "* temp"}, "name one of them"),
        ({"cabinet": "Comp"}, "holds a state"),
        ({"door": "Door", "defrost": "Door"}, "another flag names Door"),
    ],
)
def test_a_wrong_column_is_refused(room, settings, cause):
    with pytest.raises(InputError, match=cause):
        read_log(room, LogSettings(**settings))


@pytest.mark.parametrize("watts", [1.5, 8000])
def test_a_rated_power_that_would_show_no_cycles_is_refused(cli, room, watts):
    assert "rated_power_w" in cli("inspect", room, "--rated-power", watts, status=2).output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows", "cabinet_c", "starts", "cycles"),
    [
        ("coldroom_freezer_2025-04-04.csv", 14625, (-18.2, -16.85, -7.7), 403, 401),
        ("coldroom_chiller_2023-05-22.csv", 9034, (-0.4, 5.35, 20.7), 275, 259),
    ],
)
def test_real_cold_rooms_replay_as_inspect_suggests(
    cli, shared, tmp_path, name, rows, cabinet_c, starts, cycles
):
    found = cli("inspect", shared / "field" / name, "--json").json
    _, condenser, cabinet = found["series"]
    assert condenser["mean"] > 25
    assert cabinet["samples"] == rows
    assert [cabinet[key] for key in ("min", "mean", "max")] == pytest.approx(cabinet_c, abs=0.005)
    assert {state["column"]: state["starts"] for state in found["states"]}["Compessor"] == starts

    command = shlex.split(found["suggested_command"])[1:]
    assert command[2:] == ["--cabinet", "Cel Temperatuur", "--compressor", "Compessor"]
    [fridge] = cli(*command, "--hours", 0.1, "--out", tmp_path, "--json").json["fridges"]
    # An on or off period of under a minute makes no cycle.
    assert fridge["cycles"] == cycles
