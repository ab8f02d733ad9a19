"""What a sweep's file means, and what is refused before anything runs."""

import pytest

from coldloop import InputError
from coldloop.settings import bundled_configs, config_kind, find_config
from coldloop.site.config import TrialConfig
from coldloop.sweeps.cases import plan
from coldloop.sweeps.config import load_sweep


def cases_of(config, overrides={}):  # noqa: B006
    return plan(load_sweep(config, overrides), find_config(config))


def test_every_combination_is_repeated_with_the_next_seeds(write):
    path = write('"step_s" = [5, 10]\nreserve.share = [0.1, 0.2]', top="repeats = 2\nseed = 7")
    found = [(c.config.step_s, c.config.reserve.share, c.config.seed) for c in cases_of(path)]
    assert found == [(a, b, seed) for a in (5, 10) for b in (0.1, 0.2) for seed in (7, 8)]


def test_overrides_pin_a_key_or_vary_another(write):
    cases = cases_of(write("step_s = [5, 10]"), {"step_s": 20, "vary.devices": [3, 4]})
    assert [(c.config.step_s, c.config.devices) for c in cases] == [(20, 3), (20, 4)]


def test_a_table_as_a_value_is_not_shared_between_cases(write):
    path = write("reserve = [{share = 0.1}]\n'reserve.full_hz' = [0.1, 0.3]")
    cases = cases_of(path)
    assert [case.config.reserve.full_hz for case in cases] == [0.1, 0.3]
    assert cases[0].values["reserve"] == {"share": 0.1}


def test_a_sweep_that_lacks_its_kind_is_not_taken_for_a_trial(tmp_path):
    (tmp_path / "mine.toml").write_text('base = "syslab"')
    with pytest.raises(InputError, match='takes kind = "sweep"'):
        load_sweep(tmp_path / "mine.toml")


def test_the_bundled_sweeps_are_valid():
    names = [name for name in bundled_configs() if config_kind(name) == "sweep"]
    assert names
    for name in names:
        cases = cases_of(name)
        assert len({case.key for case in cases}) == len(cases) > 1


@pytest.mark.slow
def test_a_key_follows_the_base_and_the_log_but_not_their_comments(write, write_log, tmp_path):
    base, text = tmp_path / "base.toml", find_config("tindemans").read_text()
    path = write('signal.kind = ["frequency"]\nsignal.path = ["grid.csv"]', base="base.toml")

    def key(text, swing_hz):
        base.write_text(text)
        write_log(swing_hz)
        return cases_of(path)[0].key

    first = key(text, 0.1)
    assert key("# a remark\n" + text, 0.1) == first
    assert key(text.replace("width = 0.9", "width = 0.8"), 0.1) != first
    assert key(text, 0.2) != first


def test_a_trials_key_follows_its_log(write_log, small_trial, tmp_path):
    keys = set()
    for swing_hz in (0.1, 0.2, 0.1):
        write_log(swing_hz)
        (case,) = cases_of("syslab", small_trial | {"logs.frequency.path": tmp_path / "grid.csv"})
        keys.add(case.key)
    assert len(keys) == 2


def test_a_written_default_is_another_case_when_a_frequency_is_played(write_log, tmp_path):
    write_log(0.1)
    base = {"lab": {"fleet": {"count": 2}}, "logs": {"frequency": {"path": tmp_path / "grid.csv"}}}
    default_s = TrialConfig().script.control_for_s
    written = base | {"script": {"control_for_s": default_s}}
    cases = [
        plan(load_sweep({"kind": "sweep", "base": one}, {}), None)[0] for one in (base, written)
    ]
    assert cases[0].config.model_dump() == cases[1].config.model_dump()
    assert cases[0].key != cases[1].key


@pytest.mark.parametrize(
    ("body", "rest", "message"),
    [
        ("step_s = [10, -1]", {}, r"mine.toml: with step_s = -1: .*step_s"),
        ("step = [10]", {}, "did you mean 'step_s'"),
        ("step_s = 10", {}, "vary.step_s: give an array"),
        ("step_s = []", {}, "vary.step_s: give an array"),
        ("step_s = [5, 5]", {}, "there twice"),
        ("a.b = [1]\n'a.b' = [2]", {}, "with and without quotes"),
        ("hours = [1]", {}, r"both \[set\] and \[vary\]"),
        ("seed = [1, 2]", {"top": "repeats = 2"}, "already varies the seed"),
        ("step_s = [1, 2]", {"top": "repeats = 5001"}, "10,002 cases, and the limit is 10,000"),
        ("hours = [1, 8000]", {"fixed": "step_s = 1"}, "with hours = 8000: .*the limit is"),
        ("signal.path = ['absent.csv']", {}, "absent.csv: no such file"),
        ("", {"base": "tindeman"}, "base: .*did you mean 'tindemans'"),
        ("", {"base": "mine.toml"}, "is a sweep"),
        ("", {"base": "syslab", "top": "series = true"}, "only a study"),
        ("lab.fleet.count = [3, 400]", {"base": "syslab", "fixed": ""}, "400: grid.battery_w"),
        ("speed = [1]", {"base": "syslab", "fixed": ""}, "only simulated trials"),
        ("", {"base": "syslab-wire", "fixed": ""}, "only simulated trials"),
        (
            "meter = [{address = 'modbus://127.0.0.1:5020', profile = 'deif-mic2'}]",
            {"base": "syslab", "fixed": ""},
            "only simulated trials",
        ),
    ],
)
def test_bad_input_is_refused(write, body, rest, message):
    with pytest.raises(InputError, match=message):
        cases_of(write(body, **rest))
