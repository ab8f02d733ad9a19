"""Time and memory of the 5 h Tindemans study, up to ten million devices."""

import resource
import sys

from coldloop.fleet.simulation import simulate


def peak_mb():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def main():
    print("devices     seconds  ns/device-step  error (W)  peak memory (MB)")
    each_ns = []
    for devices in (100_000, 1_000_000, 10_000_000):
        summary = simulate("tindemans", {"devices": devices}).summary
        each_ns.append(1e9 * summary["simulation_s"] / summary["device_steps"])
        print(
            f"{devices:>10,}  {summary['simulation_s']:7.2f}  {each_ns[-1]:14.2f}"
            f"  {summary['tracking_std_w']:9.3f}  {peak_mb():16.0f}"
        )
    print(f"Peak memory {peak_mb():.0f} MB (target 1,000)")
    print(f"Time per device, largest over smallest: {each_ns[-1] / each_ns[0]:.2f} (linear is 1)")


if __name__ == "__main__":
    main()
