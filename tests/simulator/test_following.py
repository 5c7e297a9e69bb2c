"""Each car-following model's steady state, behind a leader at a constant speed."""

from math import exp, sqrt

import numpy as np
import pytest

from simulator.scenario import load_scenario
from simulator.traffic.kernel.state import PHANTOMS
from simulator.traffic.road import BuiltinRoad
from simulator.traffic.world import current_vehicles

LENGTH_M, STANDSTILL_M, GAP_S, LIMIT_MPS = 4.5, 2, 1.4, 30
ROAD = f"""format = 1
duration_s = 24
road = {{ length_m = 30000, lanes = 1, speed_limit_kmh = {3.6 * LIMIT_MPS} }}
demand = {{ flow_vph = 900, arrivals = "uniform" }}
[traffic]
truck_pct = 0
speed_spread_pct = 0
driver_spread_pct = 0
queued_gap_pct = 0
time_gap_s = {GAP_S}
krauss.dawdling = 0
"""
GAP_M = {
    "helly": lambda v: STANDSTILL_M + GAP_S * v,
    "gipps": lambda v: STANDSTILL_M + 1.5 * (GAP_S / 1.5) * v,
    "krauss": lambda v: STANDSTILL_M + GAP_S * v,
    "ghr": lambda v: (LENGTH_M + STANDSTILL_M) * exp(v / 13.2) - LENGTH_M,  # Greenberg
    "idm": lambda v: (STANDSTILL_M + GAP_S * v) / sqrt(1 - (v / LIMIT_MPS) ** 4),
}
speeds = pytest.mark.parametrize("speed_mps", [6, 15, 24])


def settled_gaps_m(folder, speed_mps, *settings):
    (folder / "platoon.toml").write_text(ROAD)
    road = BuiltinRoad(load_scenario(folder / "platoon.toml", settings), seed=1)
    road.world.vehicles["max_mps"][PHANTOMS] = speed_mps
    gaps_m = []
    for time_s in range(900, 1100, 5):
        road.advance(time_s)
        platoon = current_vehicles(road.world)[PHANTOMS:]
        gaps_m.append(-np.diff(platoon["position_m"]) - LENGTH_M)
    assert len(platoon) == 6
    return np.array(gaps_m)


@speeds
@pytest.mark.parametrize("model", GAP_M)
def test_followers_settle_at_the_gap_that_theory_gives(tmp_path, model, speed_mps):
    gaps_m = settled_gaps_m(tmp_path, speed_mps, f"traffic.model={model}")
    assert gaps_m == pytest.approx(GAP_M[model](speed_mps), rel=0.01)


@speeds
def test_wiedemanns_followers_drift_between_their_two_thresholds(tmp_path, speed_mps):
    gaps_m = settled_gaps_m(
        tmp_path, speed_mps, "traffic.model=wiedemann", "traffic.wiedemann.cc6=0"
    )
    nearest_m = STANDSTILL_M + GAP_S * speed_mps
    assert nearest_m < gaps_m[:, 0].mean() < nearest_m + 4
    assert gaps_m[:, 0].std() > 0.2


@speeds
def test_sousas_helly_follows_his_speed_density_curve(tmp_path, speed_mps):
    settings = ("traffic.helly.max_speed_kmh=140", "traffic.helly.capacity_vph=1800")
    spacing_m = settled_gaps_m(tmp_path, speed_mps, *settings).mean() + LENGTH_M
    max_mps, per_s, jam_m = 140 / 3.6, 0.5, LENGTH_M + STANDSTILL_M
    lambda_m = max_mps / per_s - 2 * sqrt(max_mps * jam_m / per_s) + jam_m
    on_curve_mps = (spacing_m - jam_m) * max_mps / (lambda_m + spacing_m - jam_m)
    assert on_curve_mps == pytest.approx(speed_mps, rel=0.01)
