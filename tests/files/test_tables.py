"""Truth and Doppler tables, as people type and export them."""

import numpy as np
import pytest

from wislat_sim import InputError, load_scenario
from wislat_sim.files.doppler_csv import read_doppler
from wislat_sim.files.truth_csv import read_truth


def truth_of(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "truth.csv").write_bytes(text.encode(encoding))
    return read_truth(path)


def doppler_of(tmp_path, header, row="{t},1,2,3", spoiled=None):
    rows = [(spoiled if n == 5 and spoiled else row).format(t=n / 10) for n in range(20)]
    (path := tmp_path / "d.csv").write_text("\n".join([header, *rows]))
    return read_doppler(path, 5e9)


@pytest.mark.parametrize(
    "text",
    [
        "t_s,x_m,y_m\n0,1.5,-2\n0.5,1e-3,4\n",
        "t_s;x_m;y_m\r\n0;1,5;-2\r\n0,5;0,001;4\r\n",
        "Lauf über den Flur,,\n\n T_S , X_m ,Y_M\n\n0,1.5,-2\n,,\n0.5,0.001,4",
        'sep=,\n"y_m","x_m","t_s","note"\n"-2","1,5","0","a, b"\n"4","0,001","0,5",""\n',
        "t_s\tx_m\ty_m\n0\t1.5\t-2\n0.5\t0.001\t4\n",
        "Time (s),X [m],Y [m],Remarks\n0,1.5,-2,start\n# paused\n0.5,0.001,4,\n",
        "time,x,y\nms,cm,[mm]\n0,150,-2000\n500,0.1,4000\n",
        "Time (µs)  x/m  y/m\n0  1.5  -2\n500000  0.001  4\n",
        "t_s,x_m,y_m\n'0,'1.5',=\"-2\"\n0.5,0.001 m,4,door\n",
        "mark,t_s,x_m,y_m\n#1,0,1.5,-2\n#2,0.5,0.001,4\n",
        "Positions x and y over time\nt,x,y\n00:00:00,1.5,-2\n00:00:00.5,0.001,4\n",
        "x and y of a walk\nTime (s), X [m], Y [m]\n0, 1.5, -2\n0.5, 0.001, 4\n",
        "```csv\nt,x,y\n0,1.5,-2\n0.5,0.001,4\n```\n",
        "0 1.5 -2 1.1 0 0 0 1\n0.5 0.001 4 1.1 0 0 0 1\n",
        "# ground truth\n# timestamp tx ty tz qx qy qz qw\n0 1.5 -2 0 0 0 0 1\n.5 .001 4 0 0 0 0 1",
        "t_s,x_m,y_m\n0.5,0.001,4\n0,1.5,-2\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_truth_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    truth = truth_of(tmp_path, text, encoding)
    np.testing.assert_allclose(truth.time_s, [0, 0.5])
    np.testing.assert_allclose(truth.points_m[:, :2], [[1.5, -2], [0.001, 4]])
    assert not any(truth.left_out.values())


@pytest.mark.parametrize(
    ("rows", "x_mm"),
    [
        ('0.5,"1,100",0\n1.5,950,0', [1100, 950]),
        ('0,"1,100",0\n1,"2,250.5",0', [1100, 2250.5]),
        ('0,"-1,100 mm",0\n1,"1,000,000",0', [-1100, 1e6]),
        ("0,5;1,100;0\n1,5;950;0", [1.1, 950]),
        ("0,5;1.100;0\n1,5;950;0", [1100, 950]),
        ("0;1.100;0\n1;2.250,5;0", [1100, 2250.5]),
        ("0;1.100;0\n1;1.000.000;0", [1100, 1e6]),
        ("0.5;1,100;0\n1.5;0,950;0", [1.1, 0.95]),
        ("0,5;1.100;0\n1,5;0.950;0", [1.1, 0.95]),
        ("0;1.100;0\n1;950;0", [1.1, 950]),
        ("0;1\u202f100,5;0\n1;2'250;0", [1100.5, 2250]),
    ],
)
def test_the_column_or_else_the_file_decides_the_decimal_mark(tmp_path, rows, x_mm):
    header = "t_s;x_mm;y_mm" if ";" in rows else "t_s,x_mm,y_mm"
    truth = truth_of(tmp_path, f"{header}\n{rows}")
    assert 1000 * truth.points_m[:, 0] == pytest.approx(x_mm)


def test_doppler_and_its_times_follow_the_files_decimal_mark(tmp_path):
    rows = [f'"{1000 + 100 * n:,}",1.5,2,3' for n in range(20)]
    (path := tmp_path / "d.csv").write_text("\n".join(["t_ms,a,b,c", *rows]))
    assert read_doppler(path, 5e9).time_s[[0, -1]] == pytest.approx([1, 2.9])


def test_a_comma_in_a_yaml_number_is_refused(tmp_path):
    (path := tmp_path / "s.yaml").write_text("radio:\n  packet_rate_hz: 1,100\n")
    with pytest.raises(InputError, match=r"line 2: radio.packet_rate_hz: .*found '1,100'"):
        load_scenario(path)


def test_holes_and_repeated_rows_are_counted(tmp_path):
    rows = [f"{n},{3 + n / 10},2" for n in range(20)]
    rows[2:7] = ["#N/A,1,2", "3,nan,2", "4,,", "#DIV/0!,#REF!,#VALUE!", "6,0,0"]
    truth = truth_of(tmp_path, "\n".join(["t_s,x_m,y_m", *rows, *rows[-3:]]))
    assert truth.time_s.tolist() == [0, 1, *range(7, 20)]
    assert truth.left_out == {"without a value": 5, "with a repeated time": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_m,y_m\n1,5,2,5\n2,5,3,5\n", "line 2: 4 values under 2 headers"),
        ("x_m,y_m\n1,2\n\n1,two\n", "line 4: y_m: expected a number"),
        ("t_s,x_m,y_m\n1,2,3\n1,2,3\n", "times must increase"),
        ("t,x,y\n0,1,1\n2,2,1\n4,3,1\n1,4,1\n3,5,1\n", "line 5: times must increase"),
        ("Zeit,x_m,y_m\n1,2,3\n2,2,3\n", "name it t_s"),
        ("t,x (px),y (px)\n1,2,3\n2,2,3\n", "the unit 'px'"),
        ("t_s,x_m,y_m\nms,m,m\n1,2,3\n2,2,3\n", "line 2: the unit 'ms' contradicts t_s"),
        ("t_s,time,x,y\n1,1,2,3\n2,2,2,3\n", "appears twice"),
        ('x_mm,y_mm\n950,0\n"1,100",0\n', "line 3: x_mm: '1,100' may be 1.1 or 1100, and no other"),
        ("x;y\n0.5;0\n0,5;0\n1.100;0\n", "line 4: x: '1.100' may be .* both decimal marks"),
        ("t;x;y\n0.5;1,100;0,5\n1;2;0\n", "line 2: x: '1,100' may be .* both decimal marks"),
        ("x;y\n1,10,0;0\n1;0\n", "line 2: x: expected a number"),
        ("1,2\n3,4\n", "no header row"),
        ("1 0 2 3 0 7 8 9\n2 1 2 4 0 7 8 9\n", "not TUM's"),
        ("a,b,c,d,e,f,g,h\n0,1,2,0,0,0,0,1\n1,1,3,0,0,0,0,1\n", "no header row"),
    ],
)
def test_ambiguous_truth_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        truth_of(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "row", "codes"),
    [
        ("t_s,receiver_2_hz,receiver_1_hz,receiver_3_hz", "{t},2,1,3", ["columns-reordered"]),
        ("Time (s),RX2 [Hz],RX0 [Hz],RX1 [Hz]", "{t},3,1,2", ["columns-reordered"]),
        ("t_s,rx_c,rx_b,rx_a", "{t},3,2,1", ["columns-reordered"]),
        ("t_s,Doppler (rx 2),Doppler (rx 1),Doppler (rx 3)", "{t},2,1,3", ["columns-reordered"]),
        ("t_s,pc17,pc3,pc9", "{t},1,2,3", []),
        ("t_s,rx_n,rx_s,rx_e", "{t},1,2,3", []),
        ("t_s,door,window,desk,what happened", "{t},1,2,3,walking", []),
        ("t_s,a,b,c,Notes\ns,Hz,Hz,kHz,", "{t},1,2,0.003,", []),
    ],
)
def test_doppler_columns_are_the_receivers_that_they_name(tmp_path, header, row, codes):
    doppler = doppler_of(tmp_path, header, row)
    np.testing.assert_allclose(doppler.hz, np.tile([1, 2, 3], (20, 1)))
    assert [warning.code for warning in doppler.warnings] == codes


@pytest.mark.parametrize(
    ("header", "message"),
    [("t_s,rx4,rx1,rx2", "out of order"), ("t_s,a,b,speed (m/s)", "is not Doppler")],
)
def test_ambiguous_doppler_columns_are_refused(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        doppler_of(tmp_path, header)


@pytest.mark.parametrize(
    ("row", "empty", "count"), [("#N/A,1,2,3", 3, "1 of 20 rows"), ("{t},#N/A,2,3", 1, "1 of 60")]
)
def test_a_spreadsheets_errors_in_doppler_are_counted(tmp_path, row, empty, count):
    doppler = doppler_of(tmp_path, "t_s,a,b,c", spoiled=row)
    assert np.isnan(doppler.hz[5]).sum() == np.isnan(doppler.hz).sum() == empty
    assert count in doppler.warnings[0]
