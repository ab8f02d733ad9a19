"""A HELICS federate with the habits of other people's simulators. It does not import coldloop.

Its frequency is a ramp, so the true rate of change is known.
"""

import argparse

import helics


def join(options):
    info = helics.helicsCreateFederateInfo()
    info.core_type = "zmq"
    info.core_init = (
        f"--federates=1 --timeout=60s --loglevel=no_print --local_interface=tcp://{options.host} "
        f"--broker_address=tcp://{options.host} --brokerport={options.port}"
    )
    helics.helicsFederateInfoSetTimeProperty(
        info, helics.HELICS_PROPERTY_TIME_PERIOD, options.period
    )
    helics.helicsFederateInfoSetIntegerProperty(
        info, helics.HELICS_PROPERTY_INT_LOG_LEVEL, helics.HELICS_LOG_LEVEL_NO_PRINT
    )
    for flag in ("UNINTERRUPTIBLE", *options.flag):
        helics.helicsFederateInfoSetFlagOption(info, getattr(helics, f"HELICS_FLAG_{flag}"), True)
    return helics.helicsCreateValueFederate(options.name, info)


def run(federate, options):
    for key in options.reads.split():
        federate.register_subscription(key, "W")
    outputs = [
        federate.register_global_publication(key, "double", "Hz") for key in options.writes.split()
    ]
    federate.enter_executing_mode()
    now_s = 0.0
    while now_s < options.until:
        now_s = federate.request_time(now_s + options.period / 2)  # the next period is granted
        frequency_hz = options.start_hz + options.hz_per_s * now_s
        for output in outputs:
            output.publish(frequency_hz)
    federate.disconnect()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, required=True)
    parser.add_argument("--name", default="ramp")
    parser.add_argument("--period", type=float, default=0.1)
    parser.add_argument("--until", type=float, default=30)
    parser.add_argument("--flag", action="append", default=[])
    parser.add_argument("--reads", default="coldloop/1/power")
    parser.add_argument("--writes", default="grid/1/frequency")
    parser.add_argument("--start-hz", type=float, default=50)
    parser.add_argument("--hz-per-s", type=float, default=-0.01)
    given = parser.parse_args()
    run(join(given), given)
