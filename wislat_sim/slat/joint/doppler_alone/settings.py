"""Settings of `joint` and `pooled`. Symbols are those of `objective`, `posterior` and `priors`."""

from wislat_sim.core.schema import Schema, setting


class FitSettings(Schema):
    """The MAP fit."""

    step_s: float = setting(
        0.1, "Doppler is averaged over this long; it holds little that is faster."
    )
    knot_s: float = setting(0.2, "Knot spacing; wider ones leak each step's surge into receivers.")
    tail: float = setting(4.0, "ν, degrees of freedom of the Student t loss; 1e6 is least squares.")
    acceleration_density: float = setting(20.0, "q, in m²/s³; a firmer prior shrinks the scene.")
    iterations: int = setting(60, "Most Levenberg-Marquardt steps of one fit.")
    tolerance: float = setting(1e-3, "A step that lowers the cost by less ends the fit.")
    spike_m_s: float = setting(0.4, "Samples this far from their neighbours' median are spikes...")
    spike_ratio: float = setting(8.0, "...if that is also this many times the usual distance.")
    height_sd_m2: float = setting(
        1.0, "Prior deviation of a device's squared height over the chest."
    )
    height_evidence: float = setting(8.0, "Heights cost certainty, so they must gain this much.")


class SearchSettings(Schema):
    """The multistart search."""

    opening_s: float = setting(30.0, "Only this much walking is searched; the fit takes it all.")
    step_s: float = setting(0.2, "Step of the Doppler in the search and the sampler, for speed.")
    knot_s: float = setting(0.6, "Knot spacing in the search, for speed.")
    candidates: int = setting(8192, "Scenes that the EKF screens.", le=2**20)
    starts: int = setting(80, "The best of them get a short fit...")
    start_steps: int = setting(8, "...of this many steps.")
    survivors: int = setting(20, "The best of those get a longer one...")
    survivor_steps: int = setting(25, "...of this many steps.")
    finalists: int = setting(4, "Distinct minima that are fitted at full resolution.")
    distinct_m: float = setting(
        0.5, "Minima are distinct if their points differ by this, on average."
    )
    ambiguity: float = setting(2.2, "Costs within this many roots of the knots' number tie.", ge=0)
    retry_lift_m: float = setting(
        0.12, "A second search lifts the devices, which smooths the cost."
    )
    retry_stride: int = setting(8, "It also takes only every such candidate, for variety.")
    high_ap_m: float = setting(1.3, "Height over the chest of an AP on a wall, tried as a start...")
    desk_m: float = setting(-0.4, "...with receivers at this height, as on desks...", ge=-2)
    smooth_residual: float = setting(1.3, "...if lasting errors exceed brief ones by this factor.")
    high_ap_gain: float = setting(0.6, "It wins if it leaves under this share of the noise.")


class NoiseSettings(Schema):
    """The size of the Doppler's errors."""

    usual_m_s: float = setting(0.15, "About the scatter of real path rates; used until measured.")
    clean_m_s: float = setting(0.075, "Quieter Doppler should determine the scene by itself.")
    lasting_s: float = setting(1.0, "Errors that outlast this average count as lasting.")
    white_margin: float = setting(1.15, "Lasting over brief variance that white noise may show.")
    hidden_share: float = setting(8.0, "Slow variance that the fit absorbs, per unit left.", ge=0)
    model_m_s: float = setting(0.02, "What a point model of a body leaves out.")
    clip: float = setting(4.0, "Residuals are clipped at this many upper quartiles.")


class PriorSettings(Schema):
    """Priors on the walker. The first three count per second of striding; 0 removes a prior."""

    even_pace: float = setting(1.5, "a: people keep their speed.", ge=0)
    low_acceleration: float = setting(4.2, "b: people accelerate gently.", ge=0)
    low_speed: float = setting(1.6, "c: they are no faster than the Doppler needs.", ge=0)
    scale: float = setting(1.38, "d: 1 favours no size of scene; more favours small ones.", ge=0)
    pace_floor: float = setting(0.1, "ε: relative change of speed that every walk has.")
    settling_s: float = setting(0.45, "Starting and stopping last this long, and are not striding.")
    range_softness_m: float = setting(0.1, "Deviation by which a track may pass the range.")


class PosteriorSettings(Schema):
    """The posterior over scenes. Real errors last, so the EKF's own likelihood is far too sure."""

    misfit: float = setting(4.0, "α: weight of the log misfit, per second and spare receiver.")
    log_determinant: float = setting(0.13, "β: in full, it favours barely observed tracks.", ge=0)
    acceleration_density: float = setting(1.0, "The EKF's process noise, in m²/s³.")
    noise_share: float = setting(0.5, "The EKF's noise over the lasting noise, which is its bound.")
    least_noise_m_s: float = setting(0.02, "Quieter than this, the EKF's linearisation fails.")


class SamplerSettings(Schema):
    """Sequential Monte Carlo."""

    seed: int = setting(0, "Seed of the sampler and of the draws behind the radii.", ge=0)
    first_draw: int = setting(8192, "Scenes drawn from the prior.", le=2**20)
    particles: int = setting(
        1024, "Particles; the mean's error falls as their root.", ge=16, le=2**17
    )
    moves: int = setting(6, "Metropolis moves in each stage, and twice as many in the last.")
    stages: int = setting(40, "Most tempering stages.")
    effective_share: float = setting(0.4, "Effective sample size that each stage keeps.", lt=1)
    acceptance: float = setting(0.25, "Share of moves to accept, near the usual optimum.", lt=1)


class RadiusSettings(Schema):
    """The 95% radii. The margins are those with which they hold in simulation."""

    draws: int = setting(256, "Draws from which the percentile is read.", ge=20, le=2**14)
    determined_m: float = setting(1.2, "The MAP fit is the answer if its mean radius is smaller.")
    device_clearance_m: float = setting(0.1, "A fit that passes nearer a device only seems sure.")
    fit_margin: float = setting(1.2, "Factor on a MAP fit's radii, as the model is not linear.")
    sampled_margin: float = setting(1.35, "Factor on the radii of a posterior mean.")
    least_m: float = setting(0.04, "Added in quadrature to every radius.")
    body_m: float = setting(0.1, "The same for detected Doppler: an echo is not a body's centre.")


class PooledSettings(Schema):
    """`pooled`."""

    shared_error: float = setting(0.6, "Share of a walk's lasting error that others repeat.", ge=0)
    outlying: float = setting(2.0, "A walk this many deviations from the rest loses its weight.")
    outvoted: float = setting(0.2, "A walk with less weight gets a warning.", lt=1)
    least_sd_m: float = setting(0.02, "No walk knows a receiver better than this.")
    radius_factor: float = setting(2.4, "95% radius over RMS error, as it holds in simulation.")
    least_radius_m: float = setting(0.05, "Added in quadrature to every radius.")


class DopplerAloneSettings(Schema):
    """`joint` and `pooled`, where only Doppler is measured."""

    fit: FitSettings = FitSettings()
    search: SearchSettings = SearchSettings()
    noise: NoiseSettings = NoiseSettings()
    priors: PriorSettings = PriorSettings()
    posterior: PosteriorSettings = PosteriorSettings()
    sampler: SamplerSettings = SamplerSettings()
    radii: RadiusSettings = RadiusSettings()
    pooled: PooledSettings = PooledSettings()
