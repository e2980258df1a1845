"""A study as tasks, and the scored rows that they give."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import code_of
from wislat_sim.evaluation.mismatch import mismatches
from wislat_sim.evaluation.score import Score, score
from wislat_sim.evaluation.signals import residual_statistics
from wislat_sim.runs.methods import Method
from wislat_sim.runs.pipeline import Case, Fault, RowKey, Task, site_tasks, take_step
from wislat_sim.runs.spread import run_job
from wislat_sim.runs.trials import Trial

#: Reports show the Doppler of one of the first few trials, unless it is very long.
_SHOWN_TRIALS = 3
_SHOWN_INSTANTS = 20_000


@dataclass(frozen=True, eq=False)
class Row:
    """One method's outcome in one trial.

    Attributes:
        metadata: labels, status, warnings, time and signal statistics.
        shown: the trial's Doppler, if a report may show it.
    """

    key: RowKey
    metadata: dict[str, Any]
    score: Score
    shown: Doppler | None = None

    @property
    def name(self) -> str:
        labels = self.metadata["labels"]
        return (
            f"{labels['site']} / {labels['walk']}" if "site" in labels else f"trial {self.key[2]}"
        )

    @property
    def warnings(self) -> Iterable[tuple[str, str]]:
        """The code and the text of each."""
        return zip(self.warning_codes, self.metadata["warnings"])

    @property
    def failed(self) -> bool:
        return bool(self.metadata["status"] == "failed")

    @property
    def warning_codes(self) -> list[str]:
        """One code per warning, also for a row that was stored without codes."""
        unknown = ["failed" if self.failed else "other"] * len(self.metadata["warnings"])
        return list(self.metadata.get("warning_codes", unknown))


@dataclass(frozen=True, eq=False)
class Study:
    """Every trial of a sweep or an evaluation.

    Attributes:
        description: what run.json says of it; "points" holds the swept values of each grid point.
        trials: lists a grid point's trials by site, anew each time it is called.
    """

    description: dict[str, Any]
    trials: Callable[[int], Iterable[Sequence[Trial]]]
    methods: tuple[Method, ...]

    def sites(self, last: float = math.inf) -> Iterator[list[Task]]:
        """The tasks of each site at each grid point, as far as the site of the trial `last`."""
        for point in range(len(self.description["points"])):
            for trials in takewhile(lambda site: site[0].index <= last, self.trials(point)):
                yield site_tasks(trials, self.methods, point)


def run_site(tasks: Sequence[Task], strict: bool = False) -> list[Row]:
    """Run and score a site's tasks in this process. `strict` lets a trial's exception through."""
    run = partial(run_job, score_case, partial(take_step, strict=strict))
    walks = [run(task) for task in tasks]
    cases = [case for _, kept in walks for case in kept]
    return [row for rows, _ in walks for row in rows] + (run(cases)[0] if cases else [])


def score_case(case: Case, method: Method) -> Row:
    """The row of a method that has made its attempt."""
    key = case.task.key(method)
    seen = case.seen
    answer, seconds = case.attempts[method.name]
    warnings = case.warnings(method)
    metadata = {"labels": case.task.trial.labels, "time_s": seconds, **seen.metadata}
    if isinstance(answer, Fault):
        metadata |= {"status": "failed", "bad_input": answer.bad_input}
    else:
        metadata |= {"status": answer.status, "signal": case.doppler.signal}
        metadata |= residual_statistics(case.doppler, answer)
        if seen.recorded:
            warnings += tuple(mismatches(seen.recorded, answer, case.doppler, seen.known))
            warnings += tuple(seen.recorded.coverage(case.doppler.time_s)[1])
    metadata |= {"warnings": list(warnings), "warning_codes": list(map(code_of, warnings))}
    scored = score(None if isinstance(answer, Fault) else answer, seen.truth, seen.known)
    if seen.known.floor and seen.known.floor.zones and len(scored.track):
        metadata["zone_right"] = scored.zone_right(seen.known.floor)
    is_early = key.point == 0 and key.trial < _SHOWN_TRIALS and method is case.task.methods[0]
    is_shown = is_early and seen.doppler and len(seen.doppler.time_s) < _SHOWN_INSTANTS
    return Row(key, metadata, scored, seen.doppler if is_shown else None)
