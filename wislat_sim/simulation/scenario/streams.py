"""Independent random numbers for each purpose, so that changing one thing changes no other."""

import numpy as np

from wislat_sim.simulation.scenario.schema import Scenario

_PURPOSES = (
    "layout", "walker", "walk", "cards", "radio", "variation", "diffuse", "body", "obstacles",
    "company",
)  # fmt: skip


def stream(scenario: Scenario, purpose: str, index: int) -> np.random.Generator:
    """For one purpose in one trial or layout. Grid points share them, so that curves are smooth."""
    key = (_PURPOSES.index(purpose), index)
    return np.random.default_rng(np.random.SeedSequence(scenario.seed, spawn_key=key))
