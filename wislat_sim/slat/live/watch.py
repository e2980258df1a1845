"""The test of the site, `joint.misfit`, repeated while tracking goes on."""

from collections import deque

from wislat_sim.core.notices import Notice
from wislat_sim.slat.joint.misfit import Finding, find_misfit
from wislat_sim.slat.live.smoother import Smoother
from wislat_sim.slat.live.survey import Survey

#: The test is made after each so much walking. So many in a row must agree, since one may err.
_EVERY_S = 9.5
_REPEATS = 3


class SiteWatch:
    """Tests the smoother's window every so often. Each cause is named only once."""

    def __init__(self, survey: Survey, names: list[str]) -> None:
        self._radius95_m = survey.radius95_m
        self._names = names
        self._untested_s = 0.0
        self._findings: deque[Finding | None] = deque(maxlen=_REPEATS)
        self._named: set[object] = set()

    @property
    def off_m(self) -> float:
        """How far the track may be off, by the latest test."""
        return self._findings[-1].off_m if self._findings and self._findings[-1] else 0.0

    def walked(self, seconds: float, smoother: Smoother) -> list[Notice]:
        """Note some more walking."""
        self._untested_s += seconds
        return self._test(smoother, _REPEATS) if self._untested_s >= _EVERY_S else []

    def finish(self, smoother: Smoother | None) -> list[Notice]:
        """When the logs end, no later test can confirm the last one, so it stands alone."""
        return self._test(smoother if self._untested_s else None, repeats=1)

    def _test(self, smoother: Smoother | None, repeats: int) -> list[Notice]:
        """A warning, if the last `repeats` tests all find one cause that has not been named."""
        if smoother and smoother.minima:
            self._untested_s = 0.0
            fit = smoother.objective, smoother.minima.x[:1]
            self._findings.append(find_misfit(*fit, self._radius95_m, self._names))
        latest = [finding for finding in list(self._findings)[-repeats:] if finding]
        causes = {finding.cause for finding in latest}
        if len(latest) < repeats or len(causes) > 1 or causes <= self._named:
            return []
        self._named |= causes
        return [latest[-1].notice]
