import asyncio
import json
import os
import re
import threading
from dataclasses import replace

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect
from yarl import URL

from coldloop import open_run
from coldloop.bench.operator import Operator
from coldloop.control.controller import PAUSED
from coldloop.control.safety.alarms import on_fails
from coldloop.dashboard.live import live_page
from coldloop.dashboard.player import serve_replay
from coldloop.reports.trial.report import write_trial_report
from coldloop.trial.run import run_trial
from tests.dashboard.support import at, showing, until_shed, with_fridges
from tests.trial.support import SMALL, config, emulated_bench

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"

pytestmark = [pytest.mark.realtime, pytest.mark.asyncio(loop_scope="module")]
expect.set_options(timeout=60_000)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(program):
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(
            executable_path=program("chromium"),
            chromium_sandbox=os.geteuid() != 0,
            args=["--disable-background-networking"],
        )


@pytest_asyncio.fixture(loop_scope="module")
async def tab(browser):
    """A script error, or a request to another host, fails the test."""
    page, errors, urls = await browser.new_page(), [], []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda said: "Security Policy" in said.text and errors.append(said.text))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    await page.close()
    assert errors == []
    assert [url for url in urls if not url.startswith("http://127.0.0.1:")] == []


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


async def test_stop_closes_every_emulated_relay(tab, tmp_path, program):
    program("mosquitto")
    # The plugs' own timers are half a minute away, so it is the stop that closes their relays.
    async with emulated_bench(
        "syslab-mqtt", tmp_path, {"speed": 25, "guard.lease_s": 900}
    ) as bench:
        bench.teach()
        process = await bench.start("run", "--arm", "--dashboard", "--port", 0, "--json")
        await tab.goto(re.search(r"http\S+", (await process.stderr.readline()).decode())[0])
        await expect(tab.locator("#setting")).to_have_text("Emulated bench, armed")
        for changing in (tab.locator("#clock"), tab.locator("#frequency dd").first):
            await expect(changing).to_have_text(re.compile(r"\d"))
            await expect(changing).not_to_have_text(await changing.inner_text())

        await until(lambda: len(bench.off) >= 3)
        spared = bench.off[0]
        row = tab.locator("#fridges tr", has_text=spared)
        await expect(row).to_contain_text(re.compile("shed: .* Hz; its predicted OFF time"))
        await row.get_by_role("button", name="Exclude").click()
        await expect(row.get_by_role("button")).to_have_text("Include")
        await until(lambda: spared not in bench.off)
        assert len(bench.off) >= 2

        await tab.get_by_role("button", name="Release all and stop").click()
        await expect(tab.locator("#banner")).to_contain_text("Every fridge was released")
        assert bench.off == []
        out, _ = await bench.finish(process)

    await expect(tab.locator("#freshness")).to_have_text("Ended")
    await expect(tab.locator("#shed dd").first).to_have_text("0")
    await expect(tab.locator("#stop")).to_be_disabled()
    events = open_run(tmp_path / json.loads(out)["trials"][0]["run_dir"]).frame("events")
    recorded = set(zip(events["kind"], events["detail"], strict=True))
    assert {("exclude", spared), ("stop", "the live page")} <= recorded


async def test_a_pause_and_a_note_reach_the_record_and_the_report(tab, tmp_path):
    note = f"=1+1 {MARKUP}"
    endless = {"speed": 10, "script.until_restored": False, "script.control_for_s": 9000}
    settings = config("syslab", SMALL, endless, {"script.control_at_s": 0})
    operator = Operator()
    await tab.set_viewport_size({"width": 375, "height": 800})
    with live_page(operator, settings, port=0) as page:
        running = asyncio.create_task(
            asyncio.to_thread(run_trial, settings, tmp_path, operator=operator)
        )
        try:
            await tab.goto(page.link)
            await expect(tab.locator("#phases [aria-current=true]")).to_have_text("control")
            await tab.get_by_role("button", name="Pause shedding").click()
            await expect(tab.locator("#paused")).to_be_visible()
            await expect(tab.locator("#objections b")).to_have_text([PAUSED])
            await expect(tab.locator("#fridges tbody")).to_contain_text(PAUSED)

            box = tab.get_by_label("Note")
            await box.fill("x" * 501)
            await box.press("Enter")
            await expect(tab.locator("#refusal")).to_contain_text("Shorten it to 500")
            await expect(box).to_have_value("x" * 501)
            await box.fill(note)
            await tab.get_by_role("button", name="Add note").click()
            await expect(tab.locator("#log [data-state=note] + span")).to_have_text(note)
            await expect(box).to_have_value("")
            assert await tab.locator("main img").count() == 0
            assert await tab.evaluate("document.documentElement.scrollWidth") <= 375

            await tab.get_by_role("button", name="Resume shedding").click()
            await expect(tab.locator("#paused")).to_be_hidden()
        finally:
            operator.stop("the test is over")
            result = await running
    kinds = result.frame("events").query("kind in ['pause', 'note', 'resume']")["kind"]
    assert kinds.tolist() == ["pause", "note", "resume"]
    report = await tab.context.browser.new_page()
    await report.set_content(write_trial_report(result.run_dir).read_text(encoding="utf-8"))
    await expect(report.get_by_role("cell", name="=1+1").first).to_have_text(note)
    await report.close()


async def test_it_shows_an_events_figures(tab, trial):
    result, cycles = trial
    with showing(cycles) as (page, _):
        await tab.goto(page.link)
        cells = tab.locator("#script td")
        await expect(cells.nth(0)).to_contain_text("W at 0 s")
        await expect(cells.nth(1)).to_have_text(f"{result.events[0].nadir_hz:.3f}")
        await expect(cells.nth(4)).to_have_text(f"{result.events[0].rms_error_hz:.3f}")


async def test_a_thousand_fridges_with_odd_names_on_a_tablet(tab, cycles):
    names = [MARKUP, *(f"unit {number}" for number in range(1, 1000))]
    status = with_fridges(until_shed(cycles)[-1], names)._replace(events=[("warning", MARKUP)])
    status = status._replace(alarms=[on_fails(MARKUP)])
    await tab.set_viewport_size({"width": 768, "height": 1024})
    with showing([status]) as (page, operator):
        await tab.goto(page.link)
        rows = tab.locator("#fridges tbody tr")
        await expect(rows).to_have_count(25)
        await expect(rows.first.locator("th")).to_have_text(MARKUP)
        await expect(tab.locator("#notice")).to_contain_text(MARKUP)
        await expect(tab.locator("#alarms")).to_contain_text(f"Alarm: {MARKUP}: its plug")
        assert await tab.locator("img").count() == 1
        assert await tab.evaluate("document.documentElement.scrollWidth") <= 768

        await tab.locator("#fridges").get_by_role("button", name="Next").click()
        await expect(rows.first.locator("th")).to_have_text("unit 25")
        await tab.get_by_placeholder("Find a fridge").fill("UNIT 987")
        await rows.get_by_role("button", name="Exclude unit 987").click()
        await until(lambda: operator.excluded)
        assert operator.excluded == {"unit 987"}

        await tab.get_by_placeholder("Find a fridge").fill("")
        await tab.get_by_role("button", name=f"shed {status.snapshot.shed.sum()}").click()
        await expect(rows.locator(".state")).to_have_text(["shed"] * 25)


async def test_it_says_which_fridges_the_model_does_not_explain(tab, cycles):
    status = until_shed(cycles)[-1]
    fridges = replace(status.snapshot.fridges, unexplained=(MARKUP, "", MARKUP, "it never stops"))
    doubted = status._replace(snapshot=replace(status.snapshot, fridges=fridges))
    with showing([status]) as (page, _):
        await tab.goto(page.link)
        await expect(tab.locator("#fridges")).to_be_visible()
        await expect(tab.locator("#unexplained")).to_be_hidden()
        page.watch(at(doubted, status.snapshot.time_s + 1))
        names = tab.locator("#unexplained li b")
        await expect(names).to_have_text(["fridge-01, fridge-03", "fridge-04"])
        reasons = tab.locator("#unexplained li span")
        await expect(reasons).to_have_text([f"{MARKUP}.", "it never stops."])


async def test_it_shows_stale_data_as_stale_and_reconnects(tab, cycles, monkeypatch):
    monkeypatch.setattr("coldloop.dashboard.board._SHORTEST_STALL_S", 0.1)
    status, banner = until_shed(cycles)[-1], tab.locator("#banner")
    with showing([status]) as (page, _):
        await tab.goto(page.link)
        await expect(banner).to_contain_text("No control cycle for")
    await expect(banner).to_contain_text("No word from coldloop")
    await expect(tab.locator("#freshness")).to_have_text("Stale")
    await tab.locator("#stop").click()
    await expect(tab.locator("#refusal")).to_contain_text("Not done")

    slow = [at(status, time_s)._replace(speed=0.01) for time_s in (60.0, 61.0)]
    with showing(slow, port=URL(page.link).port) as (page, operator):
        await expect(tab.locator("#clock")).to_have_text("0:01:01")
        await expect(tab.locator("#freshness")).to_have_text("Live")
        await expect(banner).to_contain_text("View only")
        await expect(tab.locator("#refusal")).to_be_hidden()
        for control in ("#stop", "#pause", "#note input", "#note button"):
            await expect(tab.locator(control)).to_be_disabled()
        await tab.goto(page.link)
        await tab.locator("#stop").click()
        await expect(tab.locator("#freshness")).to_have_text("Stopping")
    assert operator.stop_reason


async def test_a_replay_pauses_and_seeks(tab, cycles, monkeypatch):
    operator, links = Operator(), []
    monkeypatch.setattr("coldloop.dashboard.player.Operator", lambda: operator)
    arguments = (lambda: iter(cycles), 0, cycles[-1].snapshot.time_s, links.append)
    thread = threading.Thread(target=serve_replay, args=arguments, kwargs={"port": 0})
    thread.start()
    try:
        await until(lambda: links)
        await tab.goto(links[0])
        await tab.get_by_role("button", name="Pause").click()
        await expect(tab.locator("#freshness")).to_have_text("Paused")
        for control in ("#stop", "#pause", "#note"):
            await expect(tab.locator(control)).to_be_hidden()

        await tab.locator("#seek").press("End")
        await expect(tab.locator("#phases [aria-current=true]")).to_have_text("stop")
        await tab.locator("#seek").fill("600")
        await expect(tab.locator("#clock")).to_have_text("0:10:00")
        await expect(tab.locator("#phases [aria-current=true]")).to_have_text("observe")
        await tab.get_by_role("button", name="Play").click()
        await expect(tab.locator("#clock")).not_to_have_text("0:10:00")
    finally:
        operator.stop("the test is over")
        await asyncio.to_thread(thread.join)
