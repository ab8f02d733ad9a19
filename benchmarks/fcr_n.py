"""`fcr-n` against Nordic FCR-N, on seeds that it was not tuned on, and without its filter.

python benchmarks/fcr_n.py [SEEDS]
"""

import sys
import tempfile

import coldloop

FIRST_SEED = 101


def print_row(label, overrides):
    with tempfile.TemporaryDirectory() as folder:
        result = coldloop.qualify("fcr-n", "nordic-fcr-n", overrides, out=folder)
    (warming,) = (one for one in result.requirements if one.name == "warming")
    verdict = "passes" if result.passed else "fails"
    each_w = result.capacity_w / result.fridges
    print(f"| {label} | {verdict} | {each_w:.2f} | {result.limited_by} | {warming.value:.2f} |")


def main(count=10):
    print("| Seed | Verdict | W a fridge | Limited by | Largest change of the mean, °C |")
    print("|---|---|---|---|---|")
    for seed in range(FIRST_SEED, FIRST_SEED + int(count)):
        print_row(seed, {"seed": seed})
    print_row(f"{FIRST_SEED}, with no filter", {"seed": FIRST_SEED, "reserve.ramp_s": 0})


if __name__ == "__main__":
    main(*sys.argv[1:])
