import numpy as np
import pytest

from simulator.scenario.demand import Demand
from simulator.traffic.arrivals import arrival_times_s


def times_s(**demand):
    return arrival_times_s(Demand(**demand), 36_000, 1, np.random.default_rng(1))


@pytest.mark.parametrize("arrivals", ["uniform", "poisson", "cowan", "platoons"])
def test_every_kind_follows_the_table(arrivals):
    times = times_s(flows=[(0, 300), (18_000, 600)], arrivals=arrivals)
    assert np.histogram(times, [0, 18_000, np.inf])[0] == pytest.approx([1500, 3000], rel=0.06)


def test_uniform_headways_are_alike_and_poissons_spread_as_wide_as_their_mean():
    assert np.diff(times_s(flow_vph=900, arrivals="uniform")) == pytest.approx(4)
    assert np.diff(times_s(flow_vph=900)).std() == pytest.approx(4, rel=0.05)


def test_cowans_bunched_share_keeps_the_least_headway():
    headways_s = np.diff(times_s(flow_vph=900, arrivals="cowan", least_headway_s=2, free_pct=60))
    bunched = np.isclose(headways_s, 2)
    assert bunched.mean() == pytest.approx(0.4, abs=0.02)
    # λ = θq / (1 − τq) = 0.3 a second
    assert (headways_s[~bunched] - 2).mean() == pytest.approx(1 / 0.3, rel=0.05)


def test_platoons_come_only_in_their_signals_green():
    times = times_s(flow_vph=600, arrivals="platoons", cycle_s=90, green_pct=40)
    assert 35 < (times % 90).max() <= 36
