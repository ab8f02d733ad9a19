"""The SYSLAB island in DPsim, which serves its signals through the VILLASnode library in it.

One synchronous generator at fixed power feeds a battery and a dump load. The breaker to the mains
opens when the dump load first comes on. docs/simulators.md has the site file for it.

    pip install dpsim
    python dpsim_island.py

    Signals out                              Signals in
    0  rotor speed, rad/s                    0  battery set-point, kW
    1  generator power, kW                   1  dump load set-point, kW
    2  battery set-point, kW
    3  dump load set-point, kW
    4  battery current, A (complex)
"""

import argparse
import itertools
import json
import math
import os
import random
import sys
import time

if os.geteuid() == 0:
    sys.exit("Run this as an ordinary user: as root, VILLASnode reserves the machine's huge pages.")

import dpsimpy
import dpsimpyvillas

NOMINAL_HZ = 50
VOLTAGE_V = 1000  # so that a load of 1 A draws 1 kW
GENERATOR_W, LOSSES_W = 12_000, 300
INERTIA_J_PER_HZ, DAMPING_W_PER_HZ = 56_500, 115  # fitted, as in syslab.toml
MAINS_NOISE_HZ = 0.001  # assumed; coldloop takes a frequency that never changes for frozen
STEP_S = 0.05


def build_island():
    """Give the simulation, its generator and its two loads."""
    parts, ground = dpsimpy.dp.ph1, dpsimpy.dp.SimNode.gnd
    bus = dpsimpy.dp.SimNode("bus")
    bus.set_initial_voltage(VOLTAGE_V)

    generator = parts.SynchronGeneratorTrStab("generator", dpsimpy.LogLevel.off)
    generator.set_standard_parameters_PU(
        nom_power=GENERATOR_W,
        nom_volt=VOLTAGE_V,
        nom_freq=NOMINAL_HZ,
        Xpd=0.001,  # a stiff voltage, so that a load's power follows from its current
        inertia=INERTIA_J_PER_HZ * NOMINAL_HZ / (2 * GENERATOR_W),
        D=DAMPING_W_PER_HZ * NOMINAL_HZ / GENERATOR_W,
    )
    generator.set_initial_values(LOSSES_W, LOSSES_W)
    # Phasors turn with the rotor, so that a real current stays in phase with the voltage.
    generator.set_reference_omega("w_r", generator, "delta_r", generator)
    generator.connect([bus])

    losses = parts.Resistor("losses")
    losses.set_parameters(VOLTAGE_V**2 / LOSSES_W)
    loads = [parts.CurrentSource("battery"), parts.CurrentSource("dump_load")]
    for load in loads:
        load.set_parameters(0)
    for part in (losses, *loads):
        part.connect([bus, ground])

    simulation = dpsimpy.Simulation("island", dpsimpy.LogLevel.off)
    simulation.set_system(dpsimpy.SystemTopology(NOMINAL_HZ, [bus], [generator, losses, *loads]))
    simulation.set_domain(dpsimpy.Domain.DP)
    simulation.set_time_step(STEP_S)
    simulation.set_final_time(1e9)
    return simulation, generator, loads


def build_interface(generator, loads, arguments):
    node = {
        "type": "socket",
        "layer": "udp",
        "format": json.loads(arguments.format) if "{" in arguments.format else arguments.format,
        "in": {"address": f"127.0.0.1:{arguments.port}"},
        "out": {"address": f"127.0.0.1:{arguments.send_to}"},
    }
    interface = dpsimpyvillas.InterfaceVillas(name="coldloop", config=node)
    set_points = [load.attr("I_ref").derive_real() for load in loads]
    for number, set_point in enumerate(set_points):
        # It must not wait for coldloop, which sends nothing until samples arrive.
        interface.import_attribute(set_point, number, block_on_read=False, sync_on_start=False)
    power = generator.attr("P_elec").derive_scaled(1e-3)
    signals = [generator.attr("w_r"), power, *set_points, loads[0].attr("I_ref")]
    for number, signal in enumerate(signals):
        interface.export_attribute(signal, number)
    return interface


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--port", type=int, default=12000, help="on which it receives")
    parser.add_argument("--send-to", type=int, default=12001, help="coldloop's listen port")
    parser.add_argument("--format", default="json", help="a VILLASnode format: a name, or JSON")
    parser.add_argument("--speed", type=float, default=1, help="times faster than real time")
    arguments = parser.parse_args()

    simulation, generator, loads = build_island()
    simulation.add_interface(build_interface(generator, loads, arguments))
    simulation.start()
    generator.attr("P_mech").set(GENERATOR_W)
    print("The island is running.", flush=True)
    began_s, islanded, noise = time.monotonic(), False, random.Random(1)
    for step in itertools.count():
        islanded = islanded or loads[1].attr("I_ref").get().real > 0
        if not islanded:
            generator.attr("w_r").set(2 * math.pi * noise.gauss(NOMINAL_HZ, MAINS_NOISE_HZ))
        simulation.next()
        time.sleep(max(began_s + step * STEP_S / arguments.speed - time.monotonic(), 0))


if __name__ == "__main__":
    main()
