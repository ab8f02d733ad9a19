"""Single against double precision over ten days at 1 s: daily means of the same fleet."""

import numpy as np

from coldloop.fleet.simulation import simulate

DEVICES = 2048


def daily(controller, precision):
    changes = {"devices": DEVICES, "hours": 240, "sampled": 0, "precision": precision}
    series = simulate("vrettos", changes | {"controller.name": controller}).series
    return series.groupby(series.index // 86_400)[["power_w", "temperature_c"]].mean()


def main():
    print("Single less double: largest daily difference, and its trend over the ten days")
    for controller in ("tindemans", "vrettos"):
        single, double = daily(controller, "single"), daily(controller, "double")
        differences = {
            "power (%)": 100 * (single["power_w"] / double["power_w"] - 1),
            "temperature (C)": single["temperature_c"] - double["temperature_c"],
        }
        for name, difference in differences.items():
            trend = 10 * np.polyfit(difference.index, difference, 1)[0]
            print(f"{controller:10} {name:16} {difference.abs().max():.4f}  {trend:+.4f}")
    print("Target: under 0.1 % and 0.01 C; the runs also part by chance")


if __name__ == "__main__":
    main()
