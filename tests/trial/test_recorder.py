import asyncio
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

from coldloop.records import recorder as recorder_module
from coldloop.records.recorder import Recorder
from coldloop.trial.cycle import keep_writing


def test_a_batch_that_was_taken_is_written_though_the_run_ends(tmp_path):
    recorder, busy = Recorder(tmp_path), threading.Event()

    async def end_while_the_batch_waits():
        loop = asyncio.get_running_loop()
        loop.set_default_executor(ThreadPoolExecutor(1))
        loop.run_in_executor(None, busy.wait)
        recorder.add("events", (0.0, "stop", "the last words"))
        writer = asyncio.create_task(keep_writing(recorder))
        await asyncio.sleep(0)
        writer.cancel()
        await asyncio.wait([writer])
        busy.set()

    asyncio.run(end_while_the_batch_waits())
    recorder.close()
    assert sqlite3.connect(recorder.path).execute("SELECT count(*) FROM events").fetchone() == (1,)


def test_a_disk_that_hangs_is_a_failure_and_not_a_leak(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "MOST_WAITING_ROWS", 10)
    recorder = Recorder(tmp_path)
    for number in range(100):
        recorder.add("gauges", (number, "power_w", 1.0))
    assert "too slowly" in recorder.failure
    assert recorder.waiting == 10
