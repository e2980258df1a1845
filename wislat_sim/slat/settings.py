"""The solvers' settings: one section for each method, and one for the warnings."""

from pydantic import Field, PositiveFloat

from wislat_sim.core.schema import Schema, setting
from wislat_sim.slat.joint.settings import JointSettings


class RaySettings(Schema):
    """A receiver's first guess, from the rays of Lemma 1."""

    slowest_m_s: float = setting(0.3, "Slower than this, the heading is noise and gives no ray.")
    instants: int = setting(24, "Instants whose rays are crossed; the cost is quadratic.", le=500)
    crossings: int = setting(200, "Most crossings that are clustered.", le=5000)
    least_sine: float = setting(0.25, "Rays that cross at a smaller sine do not say where.", lt=1)
    nearest_m: float = setting(0.2, "Crossings nearer to the walker are those of twin rays.")
    cluster_radius_m: float = setting(0.35, "DBSCAN's radius: about the scatter of true crossings.")
    core_share: float = setting(0.6, "DBSCAN's density, as a share of the highest.", lt=1)


class PaperSettings(Schema):
    """`coarse`, `paper`, `paper_printed` and `averaged`."""

    step_s: float = setting(0.1, "The EKF's step; Doppler holds little that is faster.")
    noise_m_s: float = setting(0.15, "The EKF's noise in path rate: about that of real Doppler.")
    acceleration_density: float = setting(0.1, "The EKF's process noise, in m²/s³: a walk's turns.")
    candidates: int = setting(
        8192, "Scenes in the coarse search; more gain little for their time.", le=2**20
    )
    kept: int = setting(32, "Best candidates round which the search is refined.", le=1024)
    neighbours: int = setting(64, "New candidates round each kept one.", le=1024)
    refinements: tuple[PositiveFloat, ...] = Field(
        (0.12, 0.07, 0.04), description="Their deviation in each pass, as a share of the range."
    )
    rounds: int = setting(12, "Most outer iterations of the alternation.")
    least_gain: float = setting(0.005, "A round that lowers the cost by a smaller share stalls.")
    patience: int = setting(2, "Stalled rounds in a row that end the printed form.")
    noise_margin: float = setting(
        3.0, "The second stage takes this times the noise found, if less."
    )
    tether: float = setting(0.7, "μ over the noise's variance per step, in s/m²; 0 frees it.", ge=0)
    descent_steps: int = setting(40, "Most steps of a round's descent; 0 leaves it out.", ge=0)
    trial_steps: int = setting(3, "Steps of descent before a block's move is judged.", ge=0)
    descent_tolerance: float = setting(1e-4, "A step that gains a smaller share ends a descent.")
    start_steps: int = setting(4, "Most inner iterations for the start.")
    start_tolerance_m: float = setting(0.01, "A smaller move of the start ends them.")
    rays: RaySettings = RaySettings()


class StateSettings(Schema):
    """Standing, and leaving."""

    leaving_m_s: float = setting(0.8, "An echo that ends at this speed has faded, not stopped.")
    gone_s: float = setting(2.0, "The walker is gone after this long without an echo or packets.")


class LiveSettings(Schema):
    """`live`, and the `track` command."""

    window_s: float = setting(30.0, "So much of the latest walking is fitted.", ge=3)
    states: StateSettings = StateSettings()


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
