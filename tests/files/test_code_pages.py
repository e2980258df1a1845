import pytest

from wislat_sim import InputError
from wislat_sim.files.dataset import load_dataset

NAMES = [
    ("gbk", "实验室"),
    ("shift-jis", "テスト表"),
    ("euc-kr", "실험실"),
    ("big5", "實驗室"),
    ("windows-1251", "Комната"),
]


def dataset(tmp_path, encoding, name, log="a.dat", first=b""):
    text = f"sites:\n- name: {name}\n  walks:\n  - name: w\n    logs:\n    - {log}\n"
    (path := tmp_path / "d.yaml").write_bytes(first + text.encode(encoding))
    return load_dataset(path).sites[0]


@pytest.mark.parametrize(("encoding", "name"), [*NAMES, ("windows-1250", "Kancelář")])
def test_logs_that_exist_show_the_code_page(tmp_path, caplog, encoding, name):
    (log := tmp_path / f"{name}.dat").touch()
    site = dataset(tmp_path, encoding, name, log.name)
    assert (site.name, site.walks[0].logs) == (name, [str(log)])
    assert not caplog.records


@pytest.mark.parametrize(("encoding", "name"), NAMES)
def test_an_ambiguous_code_page_is_refused_until_it_is_named(tmp_path, encoding, name):
    with pytest.raises(InputError, match=r"is not UTF-8.*# encoding:"):
        dataset(tmp_path, encoding, name)
    assert (
        dataset(tmp_path, encoding, name, first=f"# encoding: {encoding}\n".encode()).name == name
    )


@pytest.mark.parametrize("name", ["Büro", "实验室", "lab"])
@pytest.mark.parametrize("comment", [b"# 5\xb0\n", "# 第一次实验的记录\n".encode("gbk")])
def test_stray_bytes_in_a_comment_leave_utf_8_as_it_is(tmp_path, caplog, name, comment):
    assert dataset(tmp_path, "utf-8", name, first=comment).name == name
    assert not caplog.records


def test_western_accents_are_assumed_with_a_warning(tmp_path, monkeypatch):
    said = []
    monkeypatch.setattr("logging.Logger.warning", lambda *_, extra: said.append(extra["code"]))
    assert dataset(tmp_path, "cp1252", "Größe").name == "Größe"
    assert said == ["encoding-assumed"]


def test_a_western_byte_among_utf_8_leaves_both_readable(tmp_path):
    site = dataset(tmp_path, "cp1252", "Büro", first="name: 实验室\n".encode())
    assert (site.name, load_dataset(tmp_path / "d.yaml").name) == ("Büro", "实验室")
