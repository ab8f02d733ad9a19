"""Draws docs/images/replay-report.png and study-report.png.

    python docs/pictures/reports.py

Each picture has the title, the main figures and the first plot of a real HTML report. The replay
is that of docs/first-replay.md, on the logs that the tutorial makes up.
"""

import base64
import io
import re
import subprocess
import sys
import tempfile
from html import unescape
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import coldloop

DOCS = Path(__file__).parents[1]
DPI = 150
CARDS_IN_A_ROW = 4
TITLE_PX, CARD_PX = 110, 105


def tutorial_replay(folder):
    tutorial = (DOCS / "first-replay.md").read_text(encoding="utf-8")
    make_logs = re.search(r"(?s)```python\n(.*?)```", tutorial)[1]
    subprocess.run([sys.executable, "-c", make_logs], cwd=folder, check=True)
    logs = folder / "made-up"
    return coldloop.replay(logs / "fridges", frequency=logs / "grid.csv", out=folder).report


def draw(report, name):
    html = report.read_text(encoding="utf-8")
    title, subtitle = re.search(r'<h1>(.*?)</h1>\s*<p class="subtitle">(.*?)</p>', html).groups()
    cards = re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", html)
    plot = Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]+)', html)[1])))

    height = TITLE_PX + CARD_PX * len(cards[::CARDS_IN_A_ROW]) + plot.height
    figure = Figure(figsize=(plot.width / DPI, height / DPI), dpi=DPI, facecolor="white")
    figure.figimage(plot)

    def write(left_px, top_px, text, **style):
        figure.text(left_px / plot.width, 1 - top_px / height, unescape(text), va="top", **style)

    write(20, 15, title, size=15, weight="bold")
    write(20, 60, subtitle, size=10, color="#4b5563")
    for number, (label, value) in enumerate(cards):
        row, column = divmod(number, CARDS_IN_A_ROW)
        left_px, top_px = 20 + column * plot.width / CARDS_IN_A_ROW, TITLE_PX + row * CARD_PX
        write(left_px, top_px + 10, label, size=9.5, color="#4b5563")
        write(left_px, top_px + 42, value, size=13, weight="bold")

    drawn = io.BytesIO()
    figure.savefig(drawn, format="png")
    # A palette keeps the file small.
    small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        draw(tutorial_replay(Path(scratch)), "replay-report.png")
        study = coldloop.simulate("vrettos", {"devices": 20_000, "hours": 2})
        draw(study.report(scratch), "study-report.png")
