"""The first look at aligned links: their spectrograms, and all that is wrong with them.

`detect` screens a whole walk, and the tracker screens its latest seconds.
"""

from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import Notice
from wislat_sim.detectors import motion
from wislat_sim.detectors.parallel import each_link
from wislat_sim.detectors.reversal import Reversal, find_reversals
from wislat_sim.detectors.ridge import follow_ridge
from wislat_sim.detectors.settings import DetectorSettings
from wislat_sim.detectors.spectrum import STEP_S, Reading, Spectrum, segmented_spectrum
from wislat_sim.preprocess.health import link_warnings
from wislat_sim.preprocess.segments import SegmentedLink


class Screening(NamedTuple):
    """What the links show.

    Attributes:
        covered: (instants, links) where packets came.
        moving: (instants,) whether the person walks.
        hz, width_hz: (instants, links) each spectrogram's ridge, and its width.
        blocked: (instants, links) where the walker stands in the line of sight.
    """

    spectra: list[Spectrum]
    covered: Array
    moving: Array
    hz: Array
    width_hz: Array
    blocked: Array
    reversals: list[Reversal]
    warnings: list[str]


def screen(
    timed: list[tuple[SegmentedLink, Array]],
    instants_s: Array,
    settings: DetectorSettings,
    reading: Reading = "sample",
) -> Screening:
    """Screen any number of links.

    Args:
        timed: each link, and its packets' times (packets,) on the common clock.
        instants_s: (instants,) on that clock, `STEP_S` apart.
    """
    warnings = [warning for segmented, _ in timed for warning in link_warnings(segmented)]
    spectra = each_link(
        lambda each: segmented_spectrum(*each, instants_s, settings.spectrum, reading),
        timed,
        len(instants_s),
    )
    covered = np.stack([spectrum.covered for spectrum in spectra], axis=1)
    moving, hz, width_hz = _ridges(spectra, covered, settings, warnings)
    reversals, swapped = find_reversals([one.link for one, _ in timed], spectra, hz, moving)
    dips_db = np.column_stack(
        [motion.dip_db(one.relative_rss_dbm(), at, instants_s) for one, at in timed]
    )
    blocked, dipped = motion.blocked_instants(np.where(covered, dips_db, np.nan))
    warnings += swapped + dipped
    return Screening(spectra, covered, moving, hz, width_hz, blocked & covered, reversals, warnings)


def folding_warnings(hz: Array, rate_hz: float, step_s: float) -> list[Notice]:
    """A warning if Doppler (instants,), `step_s` apart, comes near half the packet rate."""
    if (np.abs(hz) > 0.45 * rate_hz).sum() * step_s <= 0.22:
        return []
    text = (
        f"Doppler comes near ±{rate_hz / 2:.0f} Hz, where it folds over; "
        "send more packets a second or walk slower"
    )
    return [Notice("folding", text)]


def _ridges(
    spectra: list[Spectrum], covered: Array, settings: DetectorSettings, warnings: list[str]
) -> tuple[Array, Array, Array]:
    """When the person walks (instants,), and ridges and widths (instants, links) in Hz."""

    def follow(moving: Array) -> Array:
        return np.stack([follow_ridge(one, moving, settings.ridge) for one in spectra], axis=2)

    moving = motion.moving_instants(spectra)
    hz, width_hz = follow(moving)
    faint = motion.faint_instants(moving, np.where(covered, hz, 0))
    if faint.any():
        moving = moving | faint
        hz, width_hz = follow(moving)
    if (faint_s := faint.sum() * STEP_S) > 1:
        text = f"the walker's echo is barely above the noise for {faint_s:.1f} s"
        warnings.append(Notice("faint-echo", text))
    return moving, hz, width_hz
