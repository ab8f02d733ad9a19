import asyncio
import contextlib
import dataclasses
import socket
from types import SimpleNamespace

import aiohttp
import pytest
from yarl import URL

from coldloop.dashboard import live, server
from coldloop.errors import ColdloopError, InputError
from tests.dashboard.support import at, showing, until_shed, with_fridges

STOP = {"action": "stop"}
PAUSE, RESUME = {"action": "pause"}, {"action": "resume"}
NOTE = {"action": "note", "text": "x" * 500}


@pytest.fixture(autouse=True)
def quick_frames(monkeypatch):
    monkeypatch.setattr(server, "_REFRESH_S", 0.01)


def client(page, token=True):
    link = URL(page.link)
    headers = {"Authorization": f"Bearer {link.fragment.removeprefix('token=')}"} if token else {}
    return aiohttp.ClientSession(link.origin(), headers=headers)


async def status_of(request):
    async with request as response:
        return response.status


async def next_frame(viewer):
    await viewer.send_str("")
    return await viewer.receive_json()


async def test_orders_reach_the_operator(cycles):
    with showing(cycles[:1]) as (page, operator):
        async with client(page) as http:
            order = {"action": "exclude", "fridge": "fridge-03", "excluded": True}
            assert await status_of(http.post("/control", json=order)) == 204
            assert await status_of(http.post("/control", json=STOP)) == 204
    assert operator.excluded == {"fridge-03"}
    assert operator.stop_reason == "the live page"


async def test_without_the_token_one_can_look_but_not_touch(cycles):
    with showing(cycles[:1]) as (page, operator), showing([]) as (other, _):
        others = f"Bearer {URL(other.link).fragment.removeprefix('token=')}"
        async with client(page, token=False) as http:
            assert await status_of(http.get("/")) == 200
            async with http.get("/metrics") as response:
                assert response.content_type == "text/plain"
                assert "\ncoldloop_cycles_total 1\n" in await response.text()
            for given in (None, "Bearer ", "Bearer é", others):
                headers = {"Authorization": given} if given else {}
                assert await status_of(http.post("/control", json=STOP, headers=headers)) == 403
    assert operator.stop_reason is None


async def test_other_sites_are_refused_even_with_the_token():
    with showing([]) as (page, operator):
        port = URL(page.link).port
        async with client(page) as http:
            for headers in (
                {"Origin": "http://other.example"},
                {"Origin": "null"},
                {"Origin": f"http://127.0.0.1:{port + 1}"},
                {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"},
                {"Host": "localhost.other.example"},
                {"Host": "localhost:80@other.example"},
            ):
                assert await status_of(http.post("/control", json=STOP, headers=headers)) == 403
                assert await status_of(http.get("/metrics", headers=headers)) == 403
                with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                    await http.ws_connect("/frames", headers=headers)
    assert operator.stop_reason is None


async def test_a_tunnel_may_have_its_own_port():
    with showing([]) as (page, _):
        async with client(page) as http:
            for host in ("localhost:9000", "[::1]:9000", "LOCALHOST", "[::1]"):
                headers = {"Host": host, "Origin": f"http://{host}"}
                assert await status_of(http.get("/control", headers=headers)) == 204


async def test_it_listens_on_loopback_or_on_the_one_address_given():
    with showing([]) as (page, _):
        assert URL(page.link).host == "127.0.0.1"
    with showing([], host="127.0.0.2") as (page, _):
        assert URL(page.link).host == "127.0.0.2"
        async with client(page) as http:
            assert await status_of(http.get("/")) == 200


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "a..b"])
def test_a_host_that_makes_no_link_is_refused(host):
    with pytest.raises(InputError, match="give --host one address"), showing([], host=host):
        pass


async def test_a_bad_order_is_refused_and_changes_nothing(cycles):
    with showing(cycles[:1]) as (page, operator):
        async with client(page) as http:
            for body, status in (
                (b"", 400),
                (b"\xff\xfe\xfd", 400),
                (b'"stop"', 400),
                (b"[" * 4000, 400),
                (b'{"action": "play"}', 400),
                (b'{"action": "note", "text": 5}', 400),
                (b'{"action": "note", "text": " \\n"}', 400),
                (b'{"action": "note", "text": "\\ud800"}', 400),
                (b'{"action": "note", "text": "\\u001b[2J"}', 400),
                (b'{"action": "note", "text": "%b"}' % (b"x" * 501), 400),
                (b'{"action": "exclude", "fridge": "nobody", "excluded": true}', 400),
                (b'{"action": "exclude", "fridge": "\\ud800", "excluded": true}', 400),
                (b'{"action": "exclude", "fridge": "fridge-01", "excluded": "false"}', 400),
                (b'{"action": "stop"}' + b" " * 5000, 413),
            ):
                assert await status_of(http.post("/control", data=body)) == status, body[:70]
    assert (operator.stop_reason, operator.excluded) == (None, set())
    assert not operator.notes


async def test_pausing_and_notes_need_the_token(cycles):
    with showing(cycles[:1]) as (page, operator):
        async with client(page, token=False) as http:
            for order, was_paused in ((PAUSE, False), (RESUME, True), (NOTE, False)):
                operator.paused = was_paused
                assert await status_of(http.post("/control", json=order)) == 403
                assert operator.paused == was_paused
    assert not operator.notes


async def test_notes_and_resumes_are_limited_but_a_pause_is_not(cycles, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(live, "time", clock)
    with showing(cycles[:1]) as (page, operator):
        async with client(page) as http:
            for order in [NOTE, RESUME, PAUSE] * live.MOST_A_MINUTE:
                assert await status_of(http.post("/control", json=order)) == 204
            clock.monotonic = lambda: 45.0
            assert await status_of(http.post("/control", json=PAUSE)) == 204
            for order in (NOTE, RESUME):
                async with http.post("/control", json=order) as response:
                    assert response.status == 429
                    assert "Try again in 15 s" in await response.text()
            assert (operator.paused, len(operator.notes)) == (True, live.MOST_A_MINUTE)
            clock.monotonic = lambda: 60.0
            assert await status_of(http.post("/control", json=RESUME)) == 204
    assert not operator.paused


def test_a_note_that_no_cycle_would_record_is_refused(cycles):
    with showing(cycles[-1:]) as (page, _), pytest.raises(InputError, match="no more notes"):
        page.control(NOTE)


async def test_a_slow_browser_gets_the_newest_frame_and_no_backlog(cycles):
    status = until_shed(cycles)[-1]
    with showing([at(status, 0.0)]) as (page, _):
        async with client(page) as http, http.ws_connect("/frames") as slow:
            assert (await next_frame(slow))["trial"]["time_s"] == 0
            async with http.ws_connect("/frames") as quick:
                for time_s in (1.0, 2.0, 3.0):
                    page.watch(at(status, time_s))
                    while (await next_frame(quick))["trial"]["time_s"] != time_s:
                        pass
            assert (await next_frame(slow))["trial"]["time_s"] == 3


async def test_a_browser_that_reads_nothing_holds_up_neither_others_nor_the_end(
    cycles, monkeypatch
):
    monkeypatch.setattr(server, "_MOST_CPU_SHARE", 100)
    monkeypatch.setattr(server, "_FAREWELL_S", 0.1)
    status = with_fridges(until_shed(cycles)[-1], [f"{n:01000}" for n in range(1000)])
    with socket.socket() as stuck, showing([status]) as (page, operator):
        link = URL(page.link)
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect((link.host, link.port))
        stuck.sendall(
            b"GET /frames HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\n"
            b"Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
            b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        )
        assert b" 101 " in stuck.recv(20)
        stuck.sendall(b"\x81\x80\0\0\0\0" * 50)  # asks for 50 MB
        async with client(page) as http, http.ws_connect("/frames", max_msg_size=0) as viewer:
            for time_s in range(10):
                page.watch(at(status, float(time_s)))
                while (await next_frame(viewer))["trial"]["time_s"] != time_s:
                    pass
            assert await status_of(http.post("/control", json=STOP)) == 204
    assert operator.stop_reason


async def test_viewers_are_limited_but_stop_always_gets_through():
    with showing([]) as (page, operator):
        async with client(page) as http, contextlib.AsyncExitStack() as viewers:
            for _ in range(server.MOST_VIEWERS):
                await viewers.enter_async_context(http.ws_connect("/frames"))
            with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
                await http.ws_connect("/frames")
            assert await status_of(http.post("/control", json=STOP)) == 204
    assert operator.stop_reason


@pytest.mark.parametrize(
    ("changes", "words", "good"),
    [
        ({}, "Every fridge was released", True),
        ({"unreleased": ["milk"]}, "NOT released: milk", False),
        ({"unaudited": [(0.0, "milk", "its limit was not known")]}, "not known to be safe", False),
        (None, "It failed: the disk is full", False),
    ],
)
async def test_an_open_page_is_told_how_the_trial_ended(trial, changes, words, good, monkeypatch):
    monkeypatch.setattr(server, "_FAREWELL_S", 0.2)
    result, cycles = trial
    context = showing(cycles[:1])
    page, _ = context.__enter__()
    async with client(page) as http, http.ws_connect("/frames") as viewer:
        assert (await next_frame(viewer))["ending"] is None
        page.watch(cycles[-1])
        error = ColdloopError("the disk is full") if changes is None else None
        if not error:
            page.end([dataclasses.replace(result, **changes)])
        closing = asyncio.to_thread(context.__exit__, error and type(error), error, None)
        _, last = await asyncio.gather(closing, viewer.receive_json())
    assert words in last["ending"]["text"]
    assert (last["ending"]["good"], last["trial"]["phase"]) == (good, "stop")
