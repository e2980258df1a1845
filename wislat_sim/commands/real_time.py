"""`simulate --real-time`: logs that grow at the pace of the walk, as a logger's would."""

import shlex
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios.intel5300.log import Log
from wislat_sim.radios.intel5300.write import encode_log
from wislat_sim.runs.progress import logger

#: Records are appended this often, which is twice for each row that `track` prints.
TICK_S = 0.05


def play(paths: Sequence[Path], logs: Sequence[Log], sent_s: Sequence[Array]) -> None:
    """Append each record once its time, in `sent_s`, has come. Even Ctrl-C leaves whole records."""
    first_s = min(times_s[0] for times_s in sent_s)
    last_s = max(times_s[-1] for times_s in sent_s)
    names = " ".join(shlex.quote(str(path)) for path in paths)
    logger.info("Writing %.0f s of walking in real time to: %s", last_s - first_s, names)
    written = [0] * len(logs)
    now_s = first_s
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("ab")) for path in paths]
        began_s = time.monotonic()
        try:
            while written != [len(log) for log in logs]:
                time.sleep(TICK_S)
                # By the clock, not by counting ticks, so that a busy machine catches up.
                now_s = first_s + time.monotonic() - began_s
                for m, (file, log) in enumerate(zip(files, logs)):
                    due = int(np.searchsorted(sent_s[m], now_s, side="right"))
                    file.write(encode_log(log.select(slice(written[m], due))))
                    file.flush()
                    written[m] = due
        except KeyboardInterrupt:
            logger.info("Stopped after %.1f s; the logs hold the walk so far.", now_s - first_s)
            raise
