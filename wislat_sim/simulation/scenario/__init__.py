"""Scenarios: their schema and loading, and the layouts and walks drawn from them."""

from wislat_sim.simulation.scenario.load import built_in_scenarios, grid_points, load_scenario
from wislat_sim.simulation.scenario.scene import Scene, draw_scene
from wislat_sim.simulation.scenario.schema import Scenario

__all__ = ["Scenario", "Scene", "built_in_scenarios", "draw_scene", "grid_points", "load_scenario"]
