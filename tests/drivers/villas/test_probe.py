"""`probe` lists all that a simulator sends."""

import asyncio
import contextlib

import pytest

from tests.drivers.villas.support import (
    HOST,
    Simulator,
    datagram,
    entered,
    free_port,
    udp_socket,
)

POINTS = bytes.fromhex("42460000 00002db4 ffffd24c 7fc00000")
"""Of a GTNET card: 49.5, the integers 11,700 and -11,700, and a NaN."""
LISTED = [
    {"index": 0, "value": 49.5},
    {"index": 1, "value": 1.639519203260036e-41, "as_integer": 11_700},
    {"index": 2, "value": None, "as_integer": -11_700},
    {"index": 3, "value": None},
]


@pytest.fixture
def probe(cli, runner):
    """Runs the command on a simulator that sends `reply(number)`, and that must be sent nothing."""

    @contextlib.asynccontextmanager
    async def sending(reply):
        with udp_socket() as udp:
            it = Simulator(udp, (HOST, free_port()))
            it.reply, task = reply, asyncio.create_task(it.run())
            yield f"villas://{HOST}:{udp.getsockname()[1]}?listen={it.listen[1]}"
            await asyncio.sleep(0.1)
            task.cancel()
        assert it.received == []

    def run(reply, profile, query, *flags, status=0):
        with entered(runner, sending(reply)) as link:
            return cli("probe", link + query, "--profile", profile, *flags, status=status)

    return run


@pytest.mark.parametrize("flags", [(), ("--role=load",), ("--role=signal",)])
def test_it_lists_the_signals_before_one_is_chosen(probe, flags):
    found = probe(lambda number: POINTS, "villas-gtnet", "", "--json", *flags)
    assert found.json == {"signals": LISTED}


def test_it_lists_them_as_text_before_the_chosen_value(probe):
    assert probe(lambda number: POINTS, "villas-gtnet", "&signal=0").stdout.splitlines() == [
        "signal 0 = 49.5",
        "signal 1 = 1.639519e-41 (as integer: 11700)",
        "signal 2 = nan (as integer: -11700)",
        "signal 3 = nan",
        "frequency_hz = 49.5",
    ]


@pytest.mark.parametrize(("signal", "why"), [(1, "the integer 11700"), (9, "there is no signal 9")])
def test_it_lists_them_and_fails_if_the_chosen_one_is_wrong(probe, signal, why):
    found = probe(lambda number: POINTS, "villas-gtnet", f"&signal={signal}", "--json", status=1)
    assert found.json["signals"] == LISTED
    assert why in found.json["missing"]["frequency_hz"]
    assert why in found.stderr


def test_it_shows_declared_integers_whole_and_doubts_a_wrong_one(probe):
    lines = probe(lambda number: POINTS, "villas-gtnet", "&in_integers=0,1").stdout.splitlines()
    assert lines[:2] == ["signal 0 = 1111883776 (as float: 49.5)", "signal 1 = 11700"]


def test_it_shows_both_parts_of_a_complex_signal(probe):
    found = probe(lambda number: datagram(number, {"real": 1, "imag": 2}), "villas-json", "")
    assert found.stdout == "signal 0 = 1 (imag: 2)\n"


def test_it_waits_for_a_simulator_that_starts_late(probe):
    def late(number):
        return datagram(number, 50.0) if number > 270 else b""

    assert probe(late, "villas-json", "&signal=0", "--json").json["frequency_hz"] == 50


@pytest.mark.parametrize(
    ("reply", "query", "status", "why"),
    [
        (None, "", 1, "no sample from"),
        (None, "&signal=0", 1, "no sample from"),
        (lambda number: POINTS, "", 1, "not JSON"),
        (lambda number: datagram(number), "", 1, "hold no signal"),
        (lambda number: datagram(number, 50.0), "&in_width=2", 1, "in_width is 2"),
        (None, "&sginal=0", 2, "did you mean 'signal'"),
        (None, "&in_id=1", 2, "for villas-opal only"),
        (None, "&signal=x", 2, "signal"),
    ],
)
def test_it_says_why_it_has_nothing_to_list(probe, reply, query, status, why):
    found = probe(reply, "villas-json", query, status=status)
    assert (found.stdout, why in found.stderr) == ("", True)
