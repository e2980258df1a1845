"""A call in a fork gives what the same call gives here."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks only on Linux")

# In a process of its own, because a process with threads is not forked.
PROGRAM = """
import os
from wislat_sim.report import aside
aside._allowed = {allowed}
home = os.getpid()
def away():
    return os.getpid() != home
with aside.Aside({function}, prepare={prepare}) as call:
    call.start({argument})
    print(call.result())
try:
    os.wait()
except ChildProcessError:
    print("no child left")
"""


def run(function="lambda x: (x, away())", argument="3", prepare="int", allowed=True):
    program = PROGRAM.format(function=function, argument=argument, prepare=prepare, allowed=allowed)
    return subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=False, timeout=60
    )


@pytest.mark.parametrize(
    ("case", "printed"),
    [
        ({}, "(3, True)"),
        ({"allowed": False}, "(3, False)"),
        ({"prepare": "lambda: os._exit(1)"}, "(3, False)"),
        ({"function": "lambda f: (f(), away())", "argument": "lambda: 3"}, "(3, False)"),
    ],
)
def test_the_call_is_made_in_the_fork_or_else_here(case, printed):
    assert run(**case).stdout == f"{printed}\nno child left\n"


def test_an_error_is_raised_here_and_once():
    assert run("lambda x: x / 0").stderr.count("ZeroDivisionError") == 1
