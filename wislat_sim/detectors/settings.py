"""Settings of the detectors."""

from wislat_sim.core.schema import Schema, setting


class SpectrumSettings(Schema):
    """The spectra of antenna ratios, which `paper` and `ridge` read."""

    window_s: float = setting(
        0.3, "Long enough to resolve 3 Hz; a longer one smears turns.", ge=0.05, le=0.6
    )
    static_s: float = setting(
        0.15, "Deviation of the Gaussian mean that is the static part.", le=0.3
    )
    limit: float = setting(
        2.0, "Ratios spike in fades, so amplitudes stop at this many usual ones."
    )
    emphasis_hz: float = setting(5.0, "Power is raised by √(1 + f / this), as limbs pull toward 0.")
    early_cycles: float = setting(
        0.4, "Turns of phase across the band that the early beam aims at."
    )
    early_gain: float = setting(3.0, "Amplitude that it adds; later echoes come off walls.", ge=0)
    coverage: float = setting(0.42, "Share of a window that packets must fill.", lt=1)


class RidgeSettings(Schema):
    """The `ridge` detector."""

    highest_hz: float = setting(80.0, "No walk gives more Doppler.", ge=5, le=100)
    step_cost: float = setting(0.1, "Cost of the ridge's step per Hz², beside its log power.", ge=0)
    largest_step_hz: float = setting(16.0, "No walker's Doppler changes more in 0.05 s.", le=99)
    least_share: float = setting(0.002, "Added to each bin's share of power, to bridge fades.")
    hidden_hz: float = setting(2.0, "Slower echoes are lost with the static part.")
    standing_hz: float = setting(10.0, "While nobody moves, each such Doppler costs 1.")
    refine_hz: float = setting(7.0, "The ridge is the mean under a Gaussian as wide as a torso's.")
    widest_hz: float = setting(30.0, "Power farther off counts for the width as if it were here.")
    narrowest_hz: float = setting(2.0, "A sample's weight is 1 / (width² + this²).")


class MotionSettings(Schema):
    """Telling walking from standing, and a blocked line of sight from fading."""

    lowest_hz: float = setting(
        3.0, "The band of walking begins above a standing person's sway...", le=15
    )
    highest_hz: float = setting(45.0, "...and ends here.", ge=20)
    walking: float = setting(1.6, "Power over noise in it, at most receivers, that is walking...")
    surely_walking: float = setting(2.0, "...if that stretch ever reaches this.")
    dynamic_range: float = setting(100.0, "Power this far below the walk's is the filters' tail.")
    stopping_hz: float = setting(10.0, "People slow to this to stop; else the echo only faded.")
    blocked_db: float = setting(4.0, "A body in the line of sight takes more than fading's 3 dB.")
    blocked_window_s: float = setting(6.0, "A longer dip is a lasting change, not a passing body.")
    blocked_share: float = setting(
        0.1, "Warn if more of a link is blocked; less does no harm.", ge=0
    )


class PhaseSettings(Schema):
    """The echo's phase between antennas."""

    lead_m: float = setting(1.5, "The beam aims this much early, away from reflections.", ge=0)
    width_m_s: float = setting(0.15, "Rates this near the direct echo's count: a torso's spread.")
    smoothing_s: float = setting(0.15, "Deviation of the mean over time; angles change slowly.")
    loading: float = setting(0.03, "Added to G's diagonal, since the flat template is not exact.")
    sharpness: float = setting(12.0, "From relative scores to log probabilities.", le=100)


class RefineSettings(Schema):
    """Refining the network's answers."""

    passes: int = setting(3, "Times that it is done; 0 keeps the network's rate.", ge=0, le=20)
    filter_s: float = setting(0.07, "Deviation of the low-pass filter: about ±2 Hz passes.", le=1)
    mean_s: float = setting(0.08, "Deviation of the mean that bridges the echo's fades.", le=1)
    slowest_hz: float = setting(4.0, "Slower echoes are corrected only in proportion.")
    excess_gain: float = setting(1.1, "The network shrinks excess paths; this stretches them...")
    excess_pivot_m: float = setting(2.0, "...about the length at which it errs to neither side.")


class LearnedSettings(Schema):
    """The `learned` detector. All else about it is fixed by its training."""

    block_s: float = setting(30.0, "The static channel is taken as constant for this long.", ge=3)
    margin: float = setting(0.2, "Input this share beyond the training's is still accepted.", ge=0)
    walking: float = setting(1.0, "Two links' rates of this many deviations are a faint walk...")
    surely_walking: float = setting(4.0, "...if that stretch ever reaches this many.")
    refine: RefineSettings = RefineSettings()
    phase: PhaseSettings = PhaseSettings()


class LiveDetectorSettings(Schema):
    """The `learned` detector on packets as they come."""

    warm_up_s: float = setting(0.6, "The first template is made of this much.", ge=0.2)
    template_s: float = setting(20.0, "Later ones are the mean of this much...", ge=1, le=120)
    renewal_s: float = setting(5.0, "...and are made anew so often.")
    patience_s: float = setting(1.0, "A receiver this far behind the others is left out.")


class DetectorSettings(Schema):
    """Settings of all detectors."""

    spectrum: SpectrumSettings = SpectrumSettings()
    ridge: RidgeSettings = RidgeSettings()
    motion: MotionSettings = MotionSettings()
    learned: LearnedSettings = LearnedSettings()
    live: LiveDetectorSettings = LiveDetectorSettings()
