"""Takes a picture of the top of each kind of report, for docs/images. It needs Chromium.

    python docs/pictures/reports.py [NAME ...]

The replay is that of docs/first-replay.md, on the logs that the tutorial makes up.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parents[1]
WIDTH_PX = 1000
REPORTS = {
    "trial": ("run syslab", 1250),
    "replay": ("replay made-up/fridges --frequency made-up/grid.csv", 1240),
    "study": ("simulate vrettos --devices 20000 --hours 2", 990),
    "comparison": ("compare syslab --trials 6 --set script.control_for_s=600", 1620),
    "sweep": ("sweep sweep-fleet-size", 840),
    "qualify": ("qualify static-reserve --product nordic-ffr --devices 10000", 1190),
    "papers": ("reproduce tindemans", 1160),
}
"""For each picture, the command that writes its report, and its height in pixels."""


def make_tutorial_logs(folder):
    tutorial = (DOCS / "first-replay.md").read_text(encoding="utf-8")
    code = re.search(r"(?s)```python\n(.*?)```", tutorial)[1]
    subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)


def take_picture(name, folder):
    command, height_px = REPORTS[name]
    coldloop = Path(sys.executable).with_name("coldloop")
    subprocess.run([coldloop, *command.split(), "--out", name], cwd=folder, check=True)
    (report,) = (folder / name).glob("*/*.html")
    shot = folder / f"{name}.png"
    browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars"]
    browser += [f"--user-data-dir={folder / 'browser'}", f"--window-size={WIDTH_PX},2000"]
    subprocess.run([*browser, f"--screenshot={shot}", report], check=True, capture_output=True)
    top = Image.open(shot).convert("RGB").crop((0, 0, WIDTH_PX, height_px))
    # A palette keeps the file small.
    small = top.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
    small.save(DOCS / "images" / f"{name}-report.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make_tutorial_logs(Path(scratch))
        for picture in sys.argv[1:] or REPORTS:
            take_picture(picture, Path(scratch))
