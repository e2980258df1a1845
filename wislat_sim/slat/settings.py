"""The solvers' settings: one section for each method, and one for the warnings."""

from wislat_sim.core.schema import Schema, setting
from wislat_sim.slat.joint.doppler_alone.settings import DopplerAloneSettings
from wislat_sim.slat.joint.settings import JointSettings
from wislat_sim.slat.live.settings import LiveSettings
from wislat_sim.slat.paper.settings import PaperSettings


class DiagnosticSettings(Schema):
    """When a solver warns. These change no position."""

    least_walk_s: float = setting(0.5, "With less walking than this, nobody moves.")
    short_walk_s: float = setting(6.0, "A briefer walk cannot determine the receivers.")
    short_walk_m: float = setting(5.0, "Nor can a shorter one.")
    straight_ratio: float = setting(0.2, "A walk narrower than this share of its length is a line.")
    inner_range: float = setting(0.9, "Share of the range at which its effect is tested.", lt=1)
    range_shift_m: float = setting(0.36, "The range matters if that moves a position this far.")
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
    doppler_alone: DopplerAloneSettings = DopplerAloneSettings()
    live: LiveSettings = LiveSettings()
    diagnostics: DiagnosticSettings = DiagnosticSettings()
