"""Version numbers."""

__version__ = "0.1.0"

#: Raised whenever a change to the simulator, a detector or a solver alters results. Trials of
#: different revisions are never mixed in one run folder.
SOLVER_REVISION = 4
