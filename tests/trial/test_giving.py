"""What realistic fridges give behind the guard, and what spares them meanwhile."""

import math

import numpy as np
import pytest

import coldloop
from benchmarks.fault_campaign import Greedy
from coldloop.control import Forecast, OffTimeModel
from coldloop.control.safety.rulings import Reason

PLAIN = {"restart_delay_s": 0}
OBSERVED_S = 4 * 3600


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs kinds of fridge from a config that gives no hint beyond them."""
    monkeypatch.setattr("coldloop.trial.run.FAST_FORWARD_CYCLE_S", 60.0)

    def run(kinds, overrides={}, **options):  # noqa: B006
        script = {"island": False, "disturb_w": 0, "control_at_s": 0, "control_for_s": 3600}
        config = {
            "grid": {"fridges": "direct"},
            "script": script | {"until_restored": False, "settle_s": 0},
            "periods": {"cycle_s": 10, "meter_s": 4},
            "guard": {"service_margin_c": 2},
            "lab": {"links": {"reply_only": False}, "fleet": {"doors_per_day": 0, "kind": kinds}},
        }
        (result,) = coldloop.run(config, overrides, out=tmp_path, **{"policy": Greedy} | options)
        return result

    return run


def observed_for(time_s):
    return {"script.observe_min_s": time_s, "script.observe_max_s": time_s}


def asked(for_s, **request):
    return {
        "policy.reserve.schedule": [{"at_s": 0} | request, {"at_s": for_s, "share": 0}],
        "policy.reserve.capacity_for_s": for_s,
        "script.control_for_s": for_s + 20,
    }


def sheds(result, source="policy"):
    wanted = f"action == 'shed' and verdict == 'accepted' and source == '{source}'"
    return result.frame("decisions").query(wanted)


def drawn_w(result, for_s):
    """From the plugs' reports, which know nothing of the true reduction."""
    start_s = coldloop.open_run(result.run_dir).meta["script_start_s"]
    during = f"name == 'fridges_w' and {start_s} < time_s <= {start_s + for_s}"
    return result.frame("gauges").query(during)["value"].mean()


@pytest.mark.slow
@pytest.mark.parametrize(("for_s", "least_share"), [(900, 0.45), (3600, 0.2)])
def test_ordinary_fridges_give_much_and_hold_their_stated_capacity(run, for_s, least_share):
    kinds, usual = [PLAIN | {"count": 60}], observed_for(OBSERVED_S)
    everything = run(kinds, usual | asked(for_s, share=1), policy="reserve")
    alone_w = drawn_w(run(kinds, usual | asked(for_s, share=1), policy="none"), for_s)
    true_w, capacity_w = everything.reserve.true_reduction_w, everything.reserve.capacity_w
    assert true_w == pytest.approx(alone_w - drawn_w(everything, for_s), abs=0.03 * alone_w)
    assert true_w > least_share * alone_w
    assert true_w / 2 < capacity_w < true_w
    stated = run(kinds, usual | asked(for_s, power_w=capacity_w), policy="reserve")
    assert stated.reserve.true_reduction_w > 0.9 * capacity_w
    assert everything.violations == stated.violations == []


@pytest.mark.slow
@pytest.mark.parametrize("margin_c", [1, 2])
def test_a_bare_list_of_kinds_is_tested_and_then_used(run, margin_c):
    kinds = [
        {"name": "fridge", "cabinet": "fridge", "count": 4},
        {"name": "freezer", "cabinet": "freezer", "count": 4},
        {"name": "slow", "true_restart_delay_s": 240, "count": 4},
    ]
    result = run(kinds, {"guard.service_margin_c": margin_c})
    assert set(sheds(result, "guard")["reason"]) == {Reason.TEST_SHED}
    assert sheds(result)["fridge"].nunique() == 12
    assert result.violations == []
    assert coldloop.replay(result.run_dir, out=result.run_dir).identical


def test_what_cannot_work_is_said_before_the_observation(run):
    kinds = [{"name": "plain"}, {"name": "inverter", "compressor": "modulating"}]
    result = run(kinds, {"guard.test_sheds": False, "script.control_for_s": 10} | observed_for(600))
    first = " ".join(result.frame("events").query("kind == 'warning' and time_s == 0")["detail"])
    assert "its restart delay is unknown, and guard.test_sheds is off" in first
    assert "the kind inverter will not be shed" in first
    assert result.frame("decisions").empty


def test_a_fridge_that_might_not_outlast_the_assumed_delay_is_not_tested(run):
    quick = {"air_j_per_k": 1500, "food_j_per_k": 100, "evaporator_j_per_k": 300, "cooling_w": 40}
    result = run([quick | {"true_restart_delay_s": 900}], {"script.control_for_s": 600})
    assert result.frame("decisions").empty
    assert "Declare its restart_delay_s" in " ".join(result.warnings)


def test_a_fridge_that_is_warm_is_not_tested(run):
    """Its first cycle is known as it is turned on again, and the air is then far too warm."""
    off = {"what": "turned_off", "at_s": 3000, "for_s": 12_000}
    quick = {"script.control_for_s": 10} | observed_for(24_000)
    result = run([PLAIN | {"count": 12, "event": [off]}], quick, policy="none")
    assert sheds(result, "guard")["fridge"].nunique() == 12
    assert result.frame("truth").query("powered == 0")["temperature_c"].max() < 7


@pytest.mark.parametrize("most", [2, 6])
def test_sheds_are_capped_in_each_hour_and_their_starts_are_counted(run, most):
    class Restless(Greedy):
        def decide(self, snapshot):
            yield from super().decide(snapshot)
            for fridge in np.flatnonzero(snapshot.can_restore):
                yield coldloop.control.Decision(fridge, "restore", "restlessness")

    cap = {} if most == 6 else {"guard.most_sheds_per_hour": most}
    longer = {"script.control_for_s": 5400, "periods.temperature_s": 30}
    result = run([PLAIN], cap | longer | observed_for(10_000), policy=Restless)
    times_s = sheds(result)["time_s"].to_numpy()
    assert 3600 < min(times_s[most:] - times_s[:-most]) < 5400
    assert len(times_s) - 3 <= result.extra_starts <= len(times_s)


def test_a_plugs_timer_is_shortened_so_that_a_dead_link_does_no_harm(run):
    longer = {"guard.lease_s": 900, "script.control_for_s": 2400}
    result = run([PLAIN | {"count": 2, "air_j_per_k": 9000, "food_j_per_k": 500}], longer)
    leases_s = set(result.frame("commands").query("command == 'off'")["value"])
    assert len(leases_s) > 3
    assert all(60 <= lease_s <= 900 and lease_s % 60 == 0 for lease_s in leases_s)


@pytest.mark.slow
@pytest.mark.parametrize("at_s", range(300, 2400, 300))
def test_whenever_the_link_dies_the_timer_ends_the_shed_in_time(run, at_s):
    dead = {"lab.fault": [{"kind": "silent", "devices": "*.*", "at_s": at_s, "for_s": 1000}]}
    kind = PLAIN | {"count": 4, "air_j_per_k": 9000, "food_j_per_k": 500}
    result = run([kind], dead | {"guard.lease_s": 900})
    assert not sheds(result).empty
    assert result.temperature_violations == 0


@pytest.mark.slow
def test_a_cold_rooms_sheds_lengthen_as_they_show_its_air_levelling_off(run):
    room = {"cabinet": "chiller-room", "limit_c": 8, "thermometer": {"lag_s": 31, "period_s": 15}}
    guard = {"guard.min_on_s": 60, "guard.min_off_s": 120, "periods.cycle_s": 5}
    result = run([room], guard)
    truth = result.frame("truth")
    switched_s = truth["time_s"][truth["powered"].diff().fillna(0) != 0].to_numpy()
    lengths_s = np.diff(switched_s)[::2]
    assert lengths_s[0] < 200 < 1000 < max(lengths_s)
    assert result.violations == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lag_s", "delay_s"), [(60, 0), (60, 300), (600, 0), (600, 300)], ids=lambda value: f"{value} s"
)
def test_a_compressor_that_never_stops_is_tested_and_then_used(run, lag_s, delay_s):
    kind = {"compressor": "modulating", "low_speed": 0.2, "never_stops": True, "limit_c": 8}
    kind |= {"count": 6, "true_restart_delay_s": delay_s, "thermometer": {"lag_s": lag_s}}
    result = run([kind], asked(900, share=1), policy="reserve")
    assert result.violations == []
    if lag_s == 60:
        assert result.reserve.true_reduction_w > 0.1 * result.reserve.request_w


def test_never_stops_needs_a_thermometer_and_a_limit(run):
    with pytest.raises(coldloop.InputError, match="needs a thermometer and a limit_c"):
        run([{"never_stops": True}])


def wrong_model(warmer_c, slower):
    class Wrong(OffTimeModel):
        read = (0.0, math.nan)

        def add_temperature(self, time_s, temperature_c):
            self.read = (time_s, temperature_c + warmer_c)

        def forecast(self):
            history = self.history
            periods_s = (slower * history.usual_on_s, slower * history.usual_off_s)
            return Forecast(*self.read, history.lower_c, history.upper_c, *periods_s)

    return Wrong


@pytest.mark.slow
@pytest.mark.parametrize(
    ("warmer_c", "slower"), [(3, 1), (-30, 100), (0, 0.01), (math.nan, math.nan)]
)
def test_no_model_changes_what_the_guard_does(run, warmer_c, slower):
    kinds = [PLAIN | {"count": 2}, PLAIN | {"name": "cold", "thermostat_c": [0, 2], "limit_c": 8}]
    settings = observed_for(OBSERVED_S) | {"guard.floor_c": 3, "guard.brief_first_shed": True}

    class Eager(Greedy):
        def decide(self, snapshot):
            yield from (one for one in super().decide(snapshot) if one.fridge < 2)
            if snapshot.can_restore[2]:
                yield coldloop.control.Decision(2, "restore", "eagerness")

    right = run(kinds, settings, policy=Eager).frame("decisions")
    wrong = run(kinds, settings, policy=Eager, model=wrong_model(warmer_c, slower))
    assert Reason.AT_FLOOR in set(right["reason"])
    assert wrong.frame("decisions").equals(right)
