"""`simulate --real-time`: logs that grow at the pace of the walk, as a logger's would."""

import shlex
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios.intel5300.log import Log
from wislat_sim.radios.intel5300.write import encode_log
from wislat_sim.runs.progress import logger

#: Records are appended this often, which is twice for each row that `track` prints.
TICK_S = 0.05


@dataclass(frozen=True, eq=False)
class Playback:
    """One walk's logs, the files that they go to, and when each record's packet was sent."""

    paths: Sequence[Path]
    logs: Sequence[Log]
    sent_s: Sequence[Array]


def play(walk: Playback) -> None:
    """Append each record once its time has come. The files end in whole records, even at Ctrl-C."""
    first_s = min(sent_s[0] for sent_s in walk.sent_s)
    last_s = max(sent_s[-1] for sent_s in walk.sent_s)
    names = " ".join(shlex.quote(str(path)) for path in walk.paths)
    logger.info("Writing %.0f s of walking in real time to: %s", last_s - first_s, names)
    written = [0] * len(walk.logs)
    now_s = first_s
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("ab")) for path in walk.paths]
        began_s = time.monotonic()
        try:
            while written != [len(log) for log in walk.logs]:
                time.sleep(TICK_S)
                # By the clock, not by counting ticks, so that a busy machine catches up.
                now_s = first_s + time.monotonic() - began_s
                for m, (file, log) in enumerate(zip(files, walk.logs)):
                    due = int(np.searchsorted(walk.sent_s[m], now_s, side="right"))
                    file.write(encode_log(log.select(slice(written[m], due))))
                    file.flush()
                    written[m] = due
        except KeyboardInterrupt:
            logger.info("Stopped after %.1f s; the logs hold the walk so far.", now_s - first_s)
            raise
