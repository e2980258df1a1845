"""The tests of `solve` for misplaced devices and for company, repeated while tracking goes on."""

from collections import deque

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import Notice
from wislat_sim.slat import diagnostics
from wislat_sim.slat.joint.answer import scene_size_m
from wislat_sim.slat.joint.misfit import Finding, find_misfit
from wislat_sim.slat.live.smoother import Smoother
from wislat_sim.slat.live.survey import Survey

#: The test is made after each so much walking. So many in a row must agree, since one may err.
_EVERY_S = 9.5
_REPEATS = 3


class SiteWatch:
    """Tests the smoother's window every so often. Each cause is named only once."""

    def __init__(self, survey: Survey, names: list[str], step_s: float) -> None:
        self._radius95_m = survey.radius95_m
        self._names = names
        self._step_s = step_s
        self._size_m = scene_size_m(survey.receivers_m)
        self._misfits: deque[Array] = deque(maxlen=round(diagnostics.JUDGED_S / step_s))
        self._crowded = False
        self._untested_s = 0.0
        self._findings: deque[Finding | None] = deque(maxlen=_REPEATS)
        self._named: set[object] = set()

    @property
    def off_m(self) -> float:
        """How far the track may be off, by the latest tests."""
        if self._findings and self._findings[-1]:
            return self._findings[-1].off_m
        return self._size_m * self._crowded

    def walked(self, time_s: float, misfit: Array, smoother: Smoother) -> list[Notice]:
        """Note some more walking up to a time, with its `company_misfit` (instants, 2)."""
        self._untested_s += len(misfit) * self._step_s
        self._misfits.extend(misfit)
        level = np.sum(self._misfits, axis=0) * self._step_s / diagnostics.JUDGED_S
        was_crowded = self._crowded
        self._crowded = level.min() > (diagnostics.LASTING_SHARE if was_crowded else 1)
        if self._crowded and not was_crowded:  # so large a misfit needs no confirming
            notices = self._test(smoother, repeats=1)
            since = f"from {max(time_s - diagnostics.JUDGED_S, 0):.0f} s on"
            return notices if self._findings[-1] else [diagnostics.several_walkers(since)]
        return self._test(smoother, _REPEATS) if self._untested_s >= _EVERY_S else []

    def finish(self, smoother: Smoother | None) -> list[Notice]:
        """When the logs end, no later test can confirm the last one, so it stands alone."""
        return self._test(smoother if self._untested_s else None, repeats=1)

    def _test(self, smoother: Smoother | None, repeats: int) -> list[Notice]:
        """A warning, if the last `repeats` tests all find one cause that has not been named."""
        if smoother and smoother.minima:
            self._untested_s = 0.0
            fit = smoother.objective, smoother.minima.x[:1]
            self._findings.append(find_misfit(*fit, self._radius95_m, self._names, self._crowded))
        latest = [finding for finding in list(self._findings)[-repeats:] if finding]
        causes = {finding.cause for finding in latest}
        if len(latest) < repeats or len(causes) > 1 or causes <= self._named:
            return []
        self._named |= causes
        return [latest[-1].notice]
