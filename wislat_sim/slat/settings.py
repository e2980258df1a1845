"""The solvers' settings: one section for each method, and one for the warnings."""

from wislat_sim.core.schema import Schema, setting
from wislat_sim.slat.joint.settings import JointSettings
from wislat_sim.slat.live.settings import LiveSettings
from wislat_sim.slat.paper.settings import PaperSettings


class DiagnosticSettings(Schema):
    """When a solver warns. These change no position."""

    least_posterior: float = setting(
        0.7, "An answer with less of the posterior is ambiguous.", lt=1
    )
    poor_fit: float = setting(0.45, "Residual over Doppler beyond which the fit is poor.")
    poor_fit_given: float = setting(
        0.185, "The same with given receivers, which cannot hide in it."
    )


class SolverSettings(Schema):
    """Settings of all solvers."""

    paper: PaperSettings = PaperSettings()
    joint: JointSettings = JointSettings()
    live: LiveSettings = LiveSettings()
    diagnostics: DiagnosticSettings = DiagnosticSettings()
