"""Users' solvers and detectors, some of them ill-behaved."""

import errno
import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from wislat_sim import Estimate, detect


def quick(doppler, known):
    hz = np.nan_to_num(doppler.hz)
    return Estimate(doppler.time_s, np.cumsum(hz[:, :2], axis=0) / 1000, hz[-2:].T)


def slow(doppler, known):
    time.sleep(0.1)
    return quick(doppler, known)


def moody(doppler, known):
    if doppler.hz[0, 0] > 0:
        raise ZeroDivisionError("a bad day")
    return quick(doppler, known)


def dies_once(doppler, known):
    if doppler.hz[0, 0] > 0 and Path("fuse").exists():
        Path("fuse").unlink(missing_ok=True)
        os._exit(9)
    return quick(doppler, known)


def kills_some(doppler, known):
    """Ends its process in the trials in which `fails_some` raises."""
    if doppler.hz[0, 0] > 0.61:
        os._exit(9)
    return quick(doppler, known)


def fails_some(doppler, known):
    if doppler.hz[0, 0] > 0.61:
        raise ZeroDivisionError("a bad day")
    return quick(doppler, known)


def full_disk(doppler, known):
    raise OSError(errno.ENOSPC, "No space left on device")


def doubled(capture):
    doppler = detect(capture)
    return replace(doppler, hz=2 * doppler.hz)
