"""A partner for coldloop's HELICS federate: an island with one generator, in a process of its own.

    python examples/helics_island.py &
    coldloop run syslab --grid helics

It does not import coldloop. Put your own simulator in place of the island's equation.
"""

import argparse
import math

import helics

# The island of the SYSLAB trial: inertia * df/dt = generator - losses - load - damping * f.
NOMINAL_HZ = 50.0
GENERATOR_W, LOSSES_W = 12_000.0, 300.0
INERTIA_J_PER_HZ, DAMPING_W_PER_HZ = 56_500.0, 115.0
END_OF_TIME = helics.HELICS_TIME_MAXTIME


def join(port, step_s):
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    helics.helicsFederateInfoSetCoreInitString(
        info,
        "--federates=1 --timeout=60s --local_interface=tcp://127.0.0.1 "
        f"--broker_address=tcp://127.0.0.1 --brokerport={port}",
    )
    helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_PERIOD, step_s)
    return helics.helicsCreateValueFederate("island", info)


def run(federate):
    power = federate.register_subscription("coldloop/1/power", "W")
    frequency = federate.register_global_publication("grid/1/frequency", "double", "Hz")
    federate.enter_executing_mode()
    deviation_hz = before_s = 0.0
    # Each load that coldloop publishes wakes this federate one period later, at the step's end.
    # Once coldloop has left, the end of time is granted.
    while (now_s := federate.request_time(END_OF_TIME)) < END_OF_TIME:
        share = 1 - math.exp(-(now_s - before_s) * DAMPING_W_PER_HZ / INERTIA_J_PER_HZ)
        before_s = now_s
        surplus_w = GENERATOR_W - LOSSES_W - power.double
        deviation_hz += (surplus_w / DAMPING_W_PER_HZ - deviation_hz) * share
        frequency.publish(NOMINAL_HZ + deviation_hz)
    federate.disconnect()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--port", type=int, default=23404, help="the broker's port")
    parser.add_argument("--step", type=float, default=0.1, help="coldloop's step_s, in seconds")
    arguments = parser.parse_args()
    run(join(arguments.port, arguments.step))
