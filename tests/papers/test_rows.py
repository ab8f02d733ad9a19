from pathlib import Path
from types import SimpleNamespace

import pytest

import coldloop
from coldloop.papers import lakshmanan, vrettos, ziras
from coldloop.papers.row import Worth, alike, claim, falling, near, rising


@pytest.mark.parametrize(
    ("measured", "holds"), [(5.0, True), (6.1, True), (4.9, False), (6.2, False), (14.98, False)]
)
def test_a_number_holds_only_near_the_published_one_on_either_side(measured, holds):
    row = near("error", 5.55, measured, if_not="another day")
    assert (row.holds, row.cause) == (holds, "" if holds else "another day")
    assert row.criterion == "within 10 %, 4.995 to 6.105"


def test_a_frequency_is_judged_by_its_deviation():
    assert near("nadir", 49.7, 49.68, nominal=50).holds
    assert not near("nadir", 49.7, 49.65, nominal=50).holds


def test_an_order_holds_only_at_every_step():
    verdicts = [
        [check("figure", "says", values).holds for check in (rising, falling, alike)]
        for values in ([1, 2, 3], [3, 2, 1], [1, 3, 2], [1, 1, 1.05])
    ]
    assert verdicts == [[1, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 1]]


def test_the_summary_and_strict_go_by_the_independent_rows(cli, monkeypatch):
    rows = [
        near("a", 1, 1.01),
        near("b", 1, None, Worth.FITTED),
        claim("c", "stable", "unstable", False, "the same", if_not="a guess"),
    ]
    monkeypatch.setattr(ziras, "rows", lambda seed, progress: list(rows))
    found = cli("reproduce", "Ziras", "--json", "--strict").json
    assert found["rows"] == [{"paper": "ziras", **row._asdict()} for row in rows]
    assert [row["evidence"] for row in found["rows"]] == ["independent", "fitted", "ordinal"]
    assert found["summary"]["independent"] == {"hold": 1, "rows": 1}
    assert "Cause: a guess" in Path(found["report"]).read_text(encoding="utf-8")

    rows.append(near("d", 1, 2))
    summary = "1 of 2 independent rows hold. Of the others: 0 of 1 fitted, 0 of 1 ordinal."
    assert summary in cli("reproduce", "ziras").stdout
    assert summary in cli("reproduce", "ziras", "--strict", status=1).stdout
    assert "did you mean 'ziras'" in cli("reproduce", "zirass", status=2).stderr


def trial(needed_restoring, restore_time_s, steps=2):
    return SimpleNamespace(
        needed_restoring=needed_restoring, restore_time_s=restore_time_s, steps=[None] * steps
    )


def test_a_trial_with_nothing_to_restore_is_left_out_and_one_that_never_restores_fails():
    trials = [trial(True, 110), trial(True, 130), trial(False, None, steps=0)]
    steps, time = lakshmanan.restoration_rows(trials)
    assert (steps.measured, time.measured, time.holds) == (2, 120, True)
    _, time = lakshmanan.restoration_rows([*trials, trial(True, None)])
    assert (time.measured, time.holds) == (None, False)
    assert "1 of 3 trials never" in time.cause


def test_recorded_days_replace_the_synthetic_ones_by_their_bias(tmp_path):
    logs = [tmp_path / f"{hz}.csv" for hz in (49.98, 50.001)]
    for log in logs:
        log.write_text("time_s,frequency_hz\n" + "".join(f"{t},{log.stem}\n" for t in range(60)))
    rows = coldloop.reproduce("vrettos", frequency_logs=logs).set_index("figure")
    assert "49.98.csv" in rows.loc["Reserve MAPE, large bias, vrettos (%)", "criterion"]
    assert "50.001.csv" in rows.loc["Reserve MAPE, zero-mean, vrettos (%)", "criterion"]
    assert vrettos.days(logs[:1])["zero-mean"].signal.path is None
