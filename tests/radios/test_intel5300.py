import gzip
from contextlib import suppress

import csiread
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

from tests.radios.packets import streamed
from tests.spoil import parse_log
from wislat_sim import InputError, inspect
from wislat_sim.preprocess.cleaning import to_link
from wislat_sim.radios import source
from wislat_sim.radios.intel5300 import Log, encode_log
from wislat_sim.radios.intel5300.log import HEADER
from wislat_sim.radios.records import concatenate_records
from wislat_sim.radios.stream import read_records


def random_log(seed, records=40):
    rng = np.random.default_rng(seed)
    header = np.frombuffer(rng.bytes(records * HEADER.itemsize), HEADER).copy()
    header["chains"], header["streams"] = rng.integers(1, 4, (2, records))
    header["streams"][0] = 3
    header["payload_bytes"] = 60 * header["chains"].astype(int) * header["streams"] + 12
    iq = np.zeros((records, 3, 3, 30, 2), np.int8)
    for k, (chains, streams) in enumerate(zip(header["chains"], header["streams"])):
        order = rng.permutation(3)
        header["antenna_order"][k] = order @ [1, 4, 16]
        iq[k, :streams, order[:chains]] = rng.integers(-128, 128, (chains, streams, 30, 2))
    return Log(header, iq, rng.integers(1, 2**48, records) * rng.integers(0, 2, records))


def by_csiread(path):
    other = csiread.Intel(str(path), nrxnum=3, ntxnum=1, if_report=False)
    other.read()
    return other


@given(st.integers(0, 2**20))
def test_write_then_read_is_the_identity(seed):
    log = random_log(seed)
    back = parse_log(encode_log(log))
    assert not any(piece.damage for piece in streamed(encode_log(log)))
    for part in ("header", "iq", "sender"):
        np.testing.assert_array_equal(getattr(back, part), getattr(log, part))


@pytest.mark.parametrize("name", ["example", "log.all_csi.6.7.6"])
def test_the_reader_equals_the_matlab_reference(shared, name):
    folder = shared / "intel5300" / "samples"
    log, reference = (
        parse_log((folder / f"{name}.dat").read_bytes()),
        loadmat(folder / f"{name}.mat"),
    )
    records = [one["csi"].item() if one.dtype.names else one for one in reference["csi"].ravel()]
    assert len(records) == len(log)
    for record, ours, streams in zip(records, log.csi(), log.header["streams"]):
        np.testing.assert_array_equal(ours[:streams], record)


def test_the_reader_equals_csiread_on_the_real_walks(shared):
    paths = sorted((shared / "witraj").rglob("*-[123]"))
    assert paths
    for path in paths:
        log, other = parse_log(path.read_bytes()), by_csiread(path)
        np.testing.assert_array_equal(
            log.csi()[:, 0], other.csi[: len(log), :, :, 0].transpose(0, 2, 1)
        )
        np.testing.assert_array_equal(log.header["timestamp_us"], other.timestamp_low[: len(log)])
        assert other.count - len(log) in (0, 1)  # csiread may count the record that is cut off


def test_csiread_reads_what_the_simulator_writes(walk, tmp_path):
    log = walk[1][0]
    (tmp_path / "log").write_bytes(encode_log(log))
    other = by_csiread(tmp_path / "log")
    np.testing.assert_array_equal(other.csi[..., 0].transpose(0, 2, 1), log.csi()[:, 0])
    np.testing.assert_allclose(other.get_total_rss(), log.rss_dbm())


def test_inspect_describes_every_sample(shared):
    found = {
        summary["path"].rpartition("/")[2]: summary
        for summary in inspect(sorted(shared.glob("intel5300/samples/*.dat")))
    }
    assert "never advance" in found["log.all_csi.6.7.6.dat"]["warnings"][0]
    assert found["sample_0x1_ap.dat"]["phase_jumps"] > 100
    assert any("backward" in warning for warning in found["los_5.dat"]["warnings"])
    assert found["sample_0x5_64_3000.dat"]["rate_hz"] == pytest.approx(1000, rel=0.01)


edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 400), st.binary(max_size=30)), min_size=1, max_size=6
)


@settings(max_examples=300)
@given(edits, st.floats(0, 1))
def test_damaged_bytes_give_a_result_or_our_own_error(edits, kept):
    content = bytearray(encode_log(random_log(0)))
    for where, cut, inserted in edits:
        at = int(where * len(content))
        content[at : at + cut] = inserted
    for data in (content, content[: int(kept * len(content))]):
        with suppress(InputError):
            log = concatenate_records(streamed(bytes(data)))
            assert sum(mode.iq.nbytes for mode in log.modes) <= 6 * len(data)
            assert (np.diff(to_link(log, rate_hz=100).time_s) > 0).all()


@given(st.integers(300, 30_000), st.integers(1, 100), st.binary(max_size=50))
def test_one_damaged_place_costs_at_most_two_records(walk, at, cut, inserted):
    content = bytearray(encode_log(walk[1][0].select(slice(200))))
    content[at : at + cut] = inserted
    assert len(parse_log(content)) >= 198


def test_a_log_past_the_size_limit_is_refused(walk, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_LOG_BYTES", 2**20)
    (tmp_path / "log").write_bytes(gzip.compress(encode_log(walk[1][0].select(slice(10))) * 2000))
    with pytest.raises(InputError, match="larger than the limit"):
        read_records(tmp_path / "log")
