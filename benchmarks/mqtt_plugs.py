"""How late the control cycle starts with 10,000 MQTT plugs that report every 10 s, and its memory.

    python benchmarks/mqtt_plugs.py [PLUGS] [SECONDS]

The plugs are emulated in another process, on a real Mosquitto. The controller is armed and records
everything. It starts with learnt models, so each cycle predicts for every fridge. None is shed.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil

from coldloop.bench.operator import Operator
from coldloop.bench.state import KeptState
from coldloop.control.estimate.learnt import Learnt
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.run import run_trial

CONNECT_S = 60


def main(plugs=10_000, seconds=360):
    lab = {
        "speed": 1,
        "grid.battery_w": 150 * plugs,
        "grid.battery_max_w": 200 * plugs,
        "lab.fleet.count": plugs,
        "lab.fleet.thermometers": "false",
        "lab.fleet.types": "[{power_w = 100, run_s = 2400, rest_s = 2400}]",
        "lab.wire.plug": '{scheme = "mqtt", profile = "tasmota"}',
    }
    script = {
        "script.known_share": 0.0,
        "script.disturb_at_s": 0,
        "script.disturb_for_s": 9000,
        "script.control_at_s": 60,
        "script.until_restored": False,
    }
    late_s, memory_mb, readings = [], [], []
    process = psutil.Process()

    def watch(status):
        if status.snapshot.time_s >= seconds:
            operator.stop("the end of the benchmark")
        elif status.snapshot.time_s >= CONNECT_S:
            late_s.append(status.late_s)
            readings.append(len(status.readings))
            memory_mb.append(process.memory_info().rss / 1e6)

    operator = Operator(watch)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["COLDLOOP_STATE_DIR"] = folder
        command = [sys.executable, "-m", "coldloop", "emulate", "syslab", "--json", "--out", folder]
        command += [f"--set={key}={value}" for key, value in lab.items()]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as emulator:
            try:
                site_file = json.loads(emulator.stdout.readline())["site_file"]
                config = load_config(TrialConfig, site_file, script | {"lab.island": {}})
                KeptState(config.fridge).save_models(
                    {f.name: Learnt(2400, 2400) for f in config.fridge}
                )
                began_s = time.process_time()
                run_trial(config, folder, arm=True, operator=operator)
            finally:
                emulator.terminate()
    thirds_mb = [np.median(third) for third in np.array_split(memory_mb, 3)]
    print(f"{plugs} plugs, {len(late_s)} cycles, {np.mean(readings):.0f} readings a cycle")
    print(f"{(time.process_time() - began_s) / seconds:.0%} of a core")
    p99_ms, most_ms = 1e3 * np.percentile(late_s, [99, 100])
    print(f"late: p99 {p99_ms:.1f} ms (target 50), at most {most_ms:.1f} ms")
    print("memory by thirds: " + ", ".join(f"{mb:.0f} MB" for mb in thirds_mb))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
