"""Any bytes give a result or one clear message."""

import random
import tracemalloc
from contextlib import suppress

import pytest

from wislat_sim import InputError
from wislat_sim.files.dataset import load_dataset
from wislat_sim.files.doppler_csv import read_doppler
from wislat_sim.files.truth_csv import read_truth

ROWS = "".join(f"{n / 10},{n},2,-3\n" for n in range(14))
TUM = "".join(f"{n} {n / 2} 1 0 0 0 0 1\n" for n in range(8))
DATASET = (
    "truth_axes: [x, -z]\nsites:\n- name: 实验\n  walks: [{name: w, logs: [é, b], truth: t}]\n"
)
PIECES = [
    *(sign.encode() for sign in ",;\t| \n\r\"'#([)]-.:*&"),
    *(word.encode() for word in ("#N/A", "nan", "1e999", "1e29", "9" * 400, "ms", "²", "٣", "t")),
    *(b"\0", b"\xff\xfe", b"\xef\xbb\xbf", b"\x81", b"\xb0\xa1", b"# encoding: hex\n", b'"\\0"'),
]
ROUNDS = 300
MOST_BYTES = 20 * 2**20


def spoiled(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 5)):
        at = rng.randrange(len(content) + 1) if rng.random() < 0.7 else rng.randrange(25)
        piece = rng.choice([rng.choice(PIECES), rng.randbytes(2), content[: rng.randrange(40)]])
        content[at : at + rng.choice([0, 0, 1, 3, 60])] = piece
    return content


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_truth, f"Time (s),x_m,y_m,z_m\n{ROWS}"),
        (read_truth, TUM),
        (read_doppler, f"t_s,rx2,rx1,rx3\n{ROWS}"),
        (load_dataset, DATASET),
    ],
    ids=["truth", "tum", "doppler", "dataset"],
)
def test_spoiled_files_give_a_result_or_a_message(tmp_path, read, text):
    rng = random.Random(0)
    path = tmp_path / "input"
    refused = 0
    for _ in range(ROUNDS):
        path.write_bytes(spoiled(text.encode(rng.choice(["utf-8", "gbk"])), rng))
        try:
            read(path)
        except InputError as error:
            assert str(path) in str(error)
            refused += 1
    assert 0 < refused < ROUNDS


@pytest.mark.parametrize("piece", [b",", b" ", b"(", b"1", b"#", b'"', b"x,y\n", b"\xb0"])
def test_monotonous_files_stay_within_memory(tmp_path, piece):
    (path := tmp_path / "input").write_bytes(b"t,x,y\n0,1,2\n" + piece * 20_000)
    tracemalloc.start()
    with suppress(InputError):
        read_truth(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < MOST_BYTES
