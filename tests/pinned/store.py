"""Store the decisions of each bundled simulated trial, for one seed.

    python -m tests.pinned.store                  # all of them
    python -m tests.pinned.store syslab kundur    # only these

The stored decisions change only in a commit that says why. A change that is meant to leave the
decisions alone, such as a regrouping or a speed-up, must pass test_decisions.py without this.
"""

import argparse
import lzma
import tempfile
import tomllib
from pathlib import Path

import coldloop
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.series import is_virtual

HERE = Path(__file__).resolve().parent
SEED = 1
_COLUMNS = ["time_s", "fridge", "action", "source", "verdict", "reason"]
_MOST_PLAIN_BYTES = 20_000
_OVERRIDES = {
    # By itself this trial has a steady frequency, and so makes no decision.
    "fast-bench": {"logs.frequency.path": HERE.parent / "release/stored/logs/event.csv"},
}


def simulated_trials():
    """The names of the bundled trials that run on the virtual clock."""
    names = []
    for path in sorted((HERE.parents[1] / "lab_configs").glob("*.toml")):
        kind = tomllib.loads(path.read_text(encoding="utf-8")).get("kind", "trial")
        if kind == "trial" and is_virtual(load_config(TrialConfig, path)):
            names.append(path.stem)
    return names


def stored_trials():
    return sorted(path.name.partition(".")[0] for path in HERE.glob("*.csv*"))


def decisions_of(name, out):
    """Run a trial, and give its decisions as CSV.

    Times are rounded to the millisecond, because processors differ in the last bits.
    """
    (trial,) = coldloop.run(name, {"seed": SEED} | _OVERRIDES.get(name, {}), out=out)
    decisions = trial.frame("decisions")[_COLUMNS]
    return decisions.to_csv(index=False, float_format="%.3f", lineterminator="\n")


def stored(name):
    (path,) = HERE.glob(f"{name}.csv*")
    content = path.read_bytes()
    return (lzma.decompress(content) if path.suffix == ".xz" else content).decode()


def store(name):
    with tempfile.TemporaryDirectory() as out:
        content = decisions_of(name, out).encode()
    for old in HERE.glob(f"{name}.csv*"):
        old.unlink()
    if len(content) > _MOST_PLAIN_BYTES:
        (HERE / f"{name}.csv.xz").write_bytes(lzma.compress(content))
    else:
        (HERE / f"{name}.csv").write_bytes(content)


def main():
    known = simulated_trials()
    parser = argparse.ArgumentParser(description="Store the decisions of the bundled trials.")
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(known)}")
    names = parser.parse_args().names or known
    for name in names:
        if name not in known:
            parser.error(f"{name} is no bundled simulated trial; choose from {', '.join(known)}")
    for name in names:
        print(name, flush=True)
        store(name)


if __name__ == "__main__":
    main()
