"""The physical parameters of a cooled compartment, and the cabinets that a config can name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cabinet:
    """One compartment with its compressor. `CompartmentSettings` describes the fields."""

    thermostat_c: tuple[float, float]
    power_w: float
    cooling_w: float
    air_j_per_k: float
    food_j_per_k: float
    evaporator_j_per_k: float
    wall_w_per_k: float
    food_w_per_k: float
    evaporator_w_per_k: float
    evaporator_off_w_per_k: float
    door_w_per_k: float
    thermostat_lag_s: float
    direct_share: float = 0.0

    @property
    def middle_c(self) -> float:
        return sum(self.thermostat_c) / 2

    def load_w(self, room_c: float) -> float:
        """The heat that comes through the walls, with the air in the middle of the band."""
        return self.wall_w_per_k * (room_c - self.middle_c)


CABINETS = {
    # Every value of the two household cabinets is assumed.
    "fridge": Cabinet(
        thermostat_c=(3.0, 6.0),
        power_w=90.0,
        cooling_w=65.0,
        air_j_per_k=4000.0,
        food_j_per_k=30_000.0,
        evaporator_j_per_k=1200.0,
        wall_w_per_k=1.3,
        food_w_per_k=4.0,
        evaporator_w_per_k=5.0,
        evaporator_off_w_per_k=5.0,
        door_w_per_k=10.0,
        thermostat_lag_s=60.0,
    ),
    "freezer": Cabinet(
        thermostat_c=(-21.0, -18.0),
        power_w=120.0,
        cooling_w=90.0,
        air_j_per_k=7000.0,
        food_j_per_k=50_000.0,
        evaporator_j_per_k=2000.0,
        wall_w_per_k=0.9,
        food_w_per_k=6.0,
        evaporator_w_per_k=10.0,
        evaporator_off_w_per_k=5.0,
        door_w_per_k=8.0,
        thermostat_lag_s=60.0,
    ),
    # The rooms are fitted by benchmarks/fit_cold_rooms.py. Assumed are the room at 22 °C, the
    # power, the door, and the air's heat capacity, which sets the scale of all the rest.
    "chiller-room": Cabinet(
        thermostat_c=(1.8, 4.05),
        power_w=900.0,
        cooling_w=2225.0,
        air_j_per_k=20_000.0,
        food_j_per_k=1_948_000.0,
        evaporator_j_per_k=2842.0,
        wall_w_per_k=44.54,
        food_w_per_k=312.4,
        evaporator_w_per_k=85.8,
        evaporator_off_w_per_k=57.13,
        door_w_per_k=60.0,
        thermostat_lag_s=30.6,
    ),
    "freezer-room": Cabinet(
        thermostat_c=(-17.7, -15.9),
        power_w=700.0,
        cooling_w=902.0,
        air_j_per_k=20_000.0,
        food_j_per_k=1_082_000.0,
        evaporator_j_per_k=11_570.0,
        wall_w_per_k=7.304,
        food_w_per_k=107.7,
        evaporator_w_per_k=71.2,
        evaporator_off_w_per_k=0.8063,
        door_w_per_k=40.0,
        thermostat_lag_s=116.1,
    ),
    # ORNL's model of an open display case, from the GMLC 1.4.2 project. The case itself stands in
    # for the evaporator. It has no door.
    "display-case": Cabinet(
        thermostat_c=(4.0, 8.0),
        power_w=1703.0,
        cooling_w=4715.0,
        air_j_per_k=111_000.0,
        food_j_per_k=2_845_000.0,
        evaporator_j_per_k=10_200_000.0,
        wall_w_per_k=1 / 0.00834,
        food_w_per_k=1 / 0.00461,
        evaporator_w_per_k=1 / 0.0441,
        evaporator_off_w_per_k=1 / 0.0441,
        door_w_per_k=0.0,
        thermostat_lag_s=0.0,
        direct_share=0.32,
    ),
}
