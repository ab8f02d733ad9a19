import pytest

from coldloop.errors import InputError
from coldloop.settings import bundled_configs, load_config
from coldloop.site.config import TrialConfig

FRIDGE = """
[[fridge]]
name = "kitchen"
plug = { address = "mqtt://127.0.0.1:1?topic=z2m/kitchen", profile = "%s" }
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[gaurd]\nmin_on_s = 1", ["gaurd", "did you mean 'guard'"]),
        ("[script]\ndisturb_kw = 1", ["script.disturb_kw", "did you mean 'disturb_w'"]),
        ('[script]\ndisturb_w = "1 kW"', ["script.disturb_w", "should be a number"]),
        ("[script]\ndisturb_w = 1,5", ["disturb_w", "decimal point"]),
        ("[script]\ndisturb_w = -1", ["script.disturb_w", "greater than or equal to 0"]),
        ("[script]\ndisturb_w = nan", ["script.disturb_w", "finite"]),
        ("[policy.syslab]\nstep = 300", ["[policy.syslab]", "did you mean 'step_w'"]),
        ("[policy]\nstep_w = 300", ["step_w", "[policy.syslab]"]),
        ('[policy]\nname = "sislab"', ["did you mean 'syslab'"]),
        ("[lab.fleet]\nrated_w = [140, 60]", ["lab.fleet.rated_w", "lower value first"]),
        ("[lab.fleet]\nroom_c = 4", ["lab.fleet", "room_c"]),
        ("[lab.fleet]\ncount = 0", ["lab.fleet.count", "no fridge"]),
        ("[guard]\nmin_off_s = 600", ["guard", "raise lease_s"]),
        ("[periods]\npower_s = 100", ["periods.power_s", "guard.power_stale_s"]),
        ('[meter]\naddress = "modbs://127.0.0.1"\nprofile = "x"', ["meter.address", "'modbus'"]),
        (FRIDGE % "tasmota" * 2, ["'kitchen' is there twice"]),
        ("```toml\nseed = 2\n```", ["line 1", "remove the ``` lines"]),
        ("format = 2", ["format 2", "upgrade"]),
        ("a = " + "[" * 5000, ["nested"]),
    ],
)
def test_a_wrong_config_is_refused_with_file_key_and_remedy(cli, tmp_path, text, expected):
    (tmp_path / "mine.toml").write_text(text)
    message = cli("run", "mine.toml", status=2).stderr
    assert all(part in message for part in ["mine.toml", *expected]), message
    assert not (tmp_path / "logs").exists()


@pytest.mark.parametrize(
    ("profile", "arguments", "expected"),
    [
        ("tasmot", [], "did you mean 'tasmota'"),
        ("tasmota", ["--speed", 2], "real devices keep real time"),
        ("z2m-plug", ["--arm"], "add 'kitchen' to bench.accept_no_timer"),
        ("z2m-switch", [], "give the fridge a power_meter"),
    ],
)
def test_an_unfit_bench_is_refused_before_anything_starts(
    cli, tmp_path, profile, arguments, expected
):
    (tmp_path / "mine.toml").write_text(FRIDGE % profile)
    assert expected in cli("run", "mine.toml", *arguments, status=2).stderr
    assert not (tmp_path / "logs").exists()


def test_a_password_in_an_address_is_refused_and_not_repeated(tmp_path):
    (tmp_path / "mine.toml").write_text((FRIDGE % "tasmota").replace("//", "//me:hunter2@"))
    with pytest.raises(InputError, match="password_env") as refusal:
        load_config(TrialConfig, tmp_path / "mine.toml")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_config_means_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    text = "# 5 °C\n" + bundled_configs()["syslab"].read_text(encoding="utf-8")
    (tmp_path / "mine.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_config(TrialConfig, tmp_path / "mine.toml") == load_config(TrialConfig, "syslab")


def test_the_wire_trials_are_the_syslab_trial():
    plain = load_config(TrialConfig, "syslab").model_dump()
    for name in ("syslab-wire", "syslab-mqtt", "syslab-villas"):
        wired = load_config(TrialConfig, name, {"lab.fleet.count": 25}).model_dump()
        wired["lab"]["wire"] = plain["lab"]["wire"]
        assert {key for key in plain if plain[key] != wired[key]} == {"description", "speed"}


def test_init_copies_a_config_and_overwrites_nothing(cli, tmp_path):
    cli("init", "island-60hz", "mine.toml")
    assert load_config(TrialConfig, tmp_path / "mine.toml").grid.nominal_hz == 60
    assert "File exists" in cli("init", "syslab", "mine.toml", status=2).stderr
    listed = cli("init", "--list", "--json").json["configs"]
    assert [one["name"] for one in listed] == list(bundled_configs())
