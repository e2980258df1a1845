"""Settings of `joint` and `pooled`. Symbols are those of `likelihood`, `terms` and `priors`."""

from wislat_sim.core.schema import Schema, setting


class ErrorSettings(Schema):
    """How one kind of measurement errs."""

    weight: float = setting(1.0, "Factor on its loss in the fit.", ge=0)
    memory_s: float = setting(0.0, "Correlation time of its errors: ρ = exp(-step / this).", ge=0)
    lasting_s: float = setting(
        0.0, "Its loss is divided by the number of steps in twice this.", ge=0
    )
    tail: float = setting(
        2.0, "ν of the Student t loss; low, as a detector may follow a wrong echo."
    )
    least_scale: float = setting(0.7, "Residuals hide slow errors, so no deviation shrinks more.")


class RateErrors(ErrorSettings):
    """Errors of the path rates."""

    memory_s: float = setting(0.2, "Correlation time of its errors: ρ = exp(-step / this).", ge=0)
    least_scale: float = setting(0.1, "No deviation shrinks more, even on a clean echo.")


class ExcessErrors(ErrorSettings):
    """Errors of the excess paths."""

    lasting_s: float = setting(
        1.5, "Its loss is divided by the number of steps in twice this.", ge=0
    )


class PhaseErrors(ErrorSettings):
    """Errors of the phases."""

    lasting_s: float = setting(
        0.35, "Its loss is divided by the number of steps in twice this.", ge=0
    )


class PriorSettings(Schema):
    """Priors on the walker and on the devices."""

    pace_sd: float = setting(0.22, "Relative deviation of a striding walker's speed.")
    pace_memory_s: float = setting(0.5, "How long a change of pace lasts.")
    settling_s: float = setting(0.5, "Starting and stopping last this long, and are not striding.")
    acceleration_sd: float = setting(1.1, "Change of velocity in one second, over the usual speed.")
    tail: float = setting(4.0, "ν of the prior on pace, which lets walkers slow for turns.")
    usual_pace_sd: float = setting(1.0, "Deviation of the log of the usual speed from 1 m/s.")
    distance_sd: float = setting(0.25, "Deviation of a device's mean log distance from the walker.")
    usual_distance_m: float = setting(4.2, "The usual such distance indoors...")
    usual_distance_sd: float = setting(0.6, "...and the deviation of its log between sites.")
    rise_m: float = setting(0.2, "Usual height of a device above or below the chest.")
    log_rise_sd: float = setting(0.5, "Deviation of its log; real errors pass for heights.")
    free_log_rise_sd: float = setting(1.2, "The same, leaving room for an AP on a ceiling...")
    height_evidence: float = setting(5.0, "...which is used if it lowers the cost by this much.")
    bias_sd_m: float = setting(0.8, "Deviation of a link's bias of excess path.")
    beside_ap_m: float = setting(
        1.5, "A receiver about this near the AP may lack a line of sight..."
    )
    beside_ap_factor: float = setting(2.0, "...so its bias may be this many times larger.", ge=1)
    beside_ap_bias_m: float = setting(1.3, "Its excess paths then fall this much short.", ge=0)
    common_bias_sd_m: float = setting(0.6, "And of one that all links share, as the room's.", ge=0)
    baseline_sd_wavelengths: float = setting(2.0, "Deviation of each coordinate of a baseline.")


class FitSettings(Schema):
    """The MAP fit."""

    step_s: float = setting(0.2, "Step of the measurements and the knots; a detector's resolution.")
    iterations: int = setting(100, "Most Levenberg-Marquardt steps of one fit.")
    tolerance: float = setting(1e-4, "A step that lowers the cost by less ends the last fit.")
    stretch_s: float = setting(
        20.0, "A long walk gets its first track in stretches this long.", ge=2
    )


class NoiseSettings(Schema):
    """Rescaling the detector's deviations."""

    usual_m_s: float = setting(0.1, "Deviation of a rate whose detector gives none.")
    prior_s: float = setting(1.0, "The detector's own word counts as residuals of this duration.")
    least_excess_s: float = setting(
        3.0, "With less excess path at all links, only Doppler is used."
    )
    check_s: float = setting(15.0, "Excess paths are compared with the Doppler over this long...")
    check_sd: float = setting(0.15, "...if they change enough to give a slope with this deviation.")
    least_slope: float = setting(0.3, "A lower slope means that they contradict it...", ge=-9)
    most_slope: float = setting(1.7, "...and so does a higher one.")


class SearchSettings(Schema):
    """The multistart search."""

    opening_s: float = setting(30.0, "Only this much walking is searched; the fit takes it all.")
    step_s: float = setting(0.5, "Step of the search's fits, for speed; the EKF takes half.")
    reach_m: float = setting(10.0, "Candidates lie within this of the AP; fits may go farther.")
    candidates: int = setting(4096, "Scenes that the EKF screens.", le=2**16)
    tries: int = setting(8, "Places tried for each receiver of each candidate.", le=32)
    filter_noise_m_s: float = setting(0.15, "Added to the EKF's noise, as candidates are rough.")
    filter_density: float = setting(1.0, "The EKF's process noise, in m²/s³.")
    excess_sd_m: float = setting(1.5, "Misfit of excess path that a rough candidate may have.")
    starts: int = setting(24, "The best candidates get a short fit...")
    start_steps: int = setting(8, "...of this many steps.")
    survivors: int = setting(8, "The best of those get a longer one...")
    survivor_steps: int = setting(25, "...of this many steps.")
    finalists: int = setting(4, "The best of those are fitted in full, with the phases.")
    hopeless: float = setting(25.0, "One that costs this much more than the best is dropped.")
    distinct_m: float = setting(0.7, "Scenes are distinct if some point differs by this much.")
    longest_baseline_wavelengths: float = setting(2.0, "Baselines are sought up to this.", le=8)


class RadiusSettings(Schema):
    """The 95% radii."""

    seed: int = setting(0, "Seed of the draws. It moves no position.", ge=0)
    draws: int = setting(256, "Draws from which the percentile is read.", ge=20, le=2**14)
    margin: float = setting(1.3, "On the radii; results/scenarios.md has their coverage.")
    body_m: float = setting(0.1, "Added in quadrature, since an echo is not a body's centre.")
    temperature: float = setting(2.0, "Another minimum gets draws as exp(-its extra cost / this).")


class PooledSettings(Schema):
    """`pooled`."""

    astray_m: float = setting(1.0, "A walk whose receivers are this far off is searched again.")
    outvoted: float = setting(1.6, "If its residual then grows by this factor, it is left out.")
    shared_error: float = setting(
        0.3, "Share of a walk's error that the others repeat.", ge=0, le=1
    )


class JointSettings(Schema):
    """`joint` and `pooled`, where the excess path is measured."""

    rate: RateErrors = RateErrors()
    excess: ExcessErrors = ExcessErrors()
    phase: PhaseErrors = PhaseErrors()
    priors: PriorSettings = PriorSettings()
    noise: NoiseSettings = NoiseSettings()
    fit: FitSettings = FitSettings()
    search: SearchSettings = SearchSettings()
    radii: RadiusSettings = RadiusSettings()
    pooled: PooledSettings = PooledSettings()
