"""What every report shares: the place of its notes, its tables, and its plots as files."""

import json
import math
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

import coldloop
from coldloop.cli.main import app
from coldloop.errors import InputError
from coldloop.reports.page import Page, legend_above
from tests.metrics.support import readings, write_record

EVENT_LOG = Path(__file__).parent / "release/stored/logs/event.csv"
SMALL_TRIAL = ["--set", "lab.fleet.count=2", "--set", "script.control_for_s=20"]
SMALL_STUDY = ["vrettos", "--devices", "200", "--hours", "0.2"]


def add_plot(page, *series, columns=1):
    with page.plot("A caption", len(series) // columns, columns, sharex=True) as panels:
        for number, (axes, values) in enumerate(zip(panels, series, strict=True)):
            axes.plot(values, label="$a <line>$")
            axes.axhline(1)
            axes.set_title(f"Panel {number}")
            legend_above(axes)
        panels[-1].set_xlabel("Time (s)")


def test_notes_follow_the_first_plot_unless_they_overturn_the_result(tmp_path):
    page = Page("Title")
    page.note("one <caveat>")
    page.warning("overturned")
    add_plot(page, [1, 2])
    add_plot(page, [1, 2])
    page.note("another caveat")
    html = page.write(tmp_path / "page.html").read_text(encoding="utf-8")
    before, between, _ = html.split("<figure>")
    assert "overturned" in before
    assert "<li>one &lt;caveat&gt;</li><li>another caveat</li>" in between


def test_no_empty_panel_is_drawn(tmp_path):
    page = Page("Title")
    page.heading("Bare")
    add_plot(page, [math.nan])
    page.heading("Two of three")
    add_plot(page, [1, 2], [3, 4], [])
    report = page.write(tmp_path / "page.html")(figures="svg")
    assert "Bare" not in report.read_text(encoding="utf-8")
    assert [path.name for path in report.figures] == ["01-two-of-three.svg"]
    svg = report.figures[0].read_text(encoding="utf-8")
    assert re.findall(r">(Panel \d|Time \(s\))<", svg) == ["Panel 0", "Time (s)", "Panel 1"]


def test_a_plots_file_has_a_columns_width_and_legible_text(tmp_path):
    page = Page("../Title")
    add_plot(page, [1, 2], [3, 4], columns=2)
    report = page.write(tmp_path / "page.html")
    (path,) = report(figures="svg").figures
    svg = path.read_text(encoding="utf-8")
    assert path == tmp_path / "page-figures/01-title.svg"
    assert 'width="252pt"' in svg
    assert min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg))) >= 7
    assert ">$a &lt;line&gt;$</text>" in svg
    (pdf,) = report(tmp_path / "copy", figures="pdf").figures
    assert pdf.is_relative_to(tmp_path / "copy")
    assert b"/Type3" not in pdf.read_bytes()
    with pytest.raises(InputError, match='give "svg" or "pdf"'):
        report(figures="png")


def test_a_heading_stays_text_in_a_wide_tables_style(tmp_path):
    page = Page("Title")
    page.table(["a", "b", "c", "'\"><script>"], [[1, 2, 3, 4]])
    html = page.write(tmp_path / "page.html").read_text(encoding="utf-8")
    assert r"--c4:'\000027 \000022 \00003e \00003c script\00003e '" in html


def test_the_operators_notes_and_pauses_are_shown(tmp_path):
    events = [(100.0, "phase", "control"), (101.0, "pause", ""), (102.0, "note", "<b>door</b>")]
    rows = readings("meter", "frequency", {99: 49.0, 130: 50.0})
    write_record(tmp_path, events=events, readings=rows)
    html = coldloop.report(tmp_path).read_text(encoding="utf-8")
    assert "operator paused shedding" in html.partition("<figure>")[0]
    assert "<tr><td>102 s</td><td>&lt;b&gt;door&lt;/b&gt;</td></tr>" in html
    assert "<b>door" not in html


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["run", "syslab", *SMALL_TRIAL],
        ["compare", "syslab", "--policy", "none", "--trials", "1", *SMALL_TRIAL],
        ["sweep", "syslab", "--policy", "none", "--policy", "syslab", *SMALL_TRIAL],
        ["replay", "--frequency", str(EVENT_LOG), "--set", "lab.fleet.count=2"],
        ["simulate", *SMALL_STUDY],
        ["compare", *SMALL_STUDY, "--controller", "vrettos"],
        ["qualify", "static-reserve", "--product", "nordic-ffr", "--devices", "200"],
    ],
    ids=lambda command: " ".join(command[:2]),
)
def test_a_command_writes_a_file_for_each_plot(tmp_path, command):
    flags = ["--figures", "svg", "--json", "--out", str(tmp_path)]
    found = json.loads(CliRunner().invoke(app, [*command, *flags]).stdout)
    plots = Path(found["report"]).read_text(encoding="utf-8").count("<figure>")
    assert len(found["figures"]) == plots > 0
    assert all("</text>" in Path(path).read_text(encoding="utf-8") for path in found["figures"])


def test_figures_need_a_report(tmp_path):
    flags = ["--figures", "svg", "--no-report", "--out", str(tmp_path)]
    done = CliRunner().invoke(app, ["run", "syslab", *flags])
    assert done.exit_code == 2
    assert "--no-report" in done.stderr
