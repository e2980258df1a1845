"""Settings of the detectors: those that an ablation or a user's set-up changes."""

from wislat_sim.core.schema import Schema, setting


class SpectrumSettings(Schema):
    """The spectra of antenna ratios, which `paper` and `ridge` read."""

    emphasis_hz: float = setting(5.0, "Power is raised by √(1 + f / this), as limbs pull toward 0.")
    early_gain: float = setting(3.0, "Gain of the earliest echo; later ones come off walls.", ge=0)


class RidgeSettings(Schema):
    """The `ridge` detector."""

    step_cost: float = setting(0.1, "Cost of the ridge's step per Hz², beside its log power.", ge=0)


class RefineSettings(Schema):
    """Refining the network's rate on the echo's phase."""

    passes: int = setting(3, "Times that it is done; 0 keeps the network's rate.", ge=0, le=20)


class LearnedSettings(Schema):
    """The `learned` detector. All else about it is fixed by its training."""

    block_s: float = setting(30.0, "The static channel is taken as constant for this long.", ge=3)
    refine: RefineSettings = RefineSettings()


class LiveDetectorSettings(Schema):
    """The `learned` detector on packets as they come."""

    patience_s: float = setting(1.0, "A receiver this far behind the others is left out.")


class DetectorSettings(Schema):
    """Settings of all detectors."""

    spectrum: SpectrumSettings = SpectrumSettings()
    ridge: RidgeSettings = RidgeSettings()
    learned: LearnedSettings = LearnedSettings()
    live: LiveDetectorSettings = LiveDetectorSettings()
