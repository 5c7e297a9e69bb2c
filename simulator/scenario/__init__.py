"""Scenario files: a road, its traffic, and the site file of each metered ramp."""

from simulator.scenario.file import Scenario
from simulator.scenario.layout import Ramp
from simulator.scenario.loading import bundled_scenarios, load_scenario

__all__ = ["Ramp", "Scenario", "bundled_scenarios", "load_scenario"]
