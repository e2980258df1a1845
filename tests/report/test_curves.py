"""The statistical plots, read back from their axes."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from wislat_sim import InputError
from wislat_sim.report.curves import plot_cdf, plot_distribution, plot_heatmap, plot_sweep
from wislat_sim.report.style import PALETTE, axis_label

WIDTH = "radio.bandwidth_mhz"
COUNT = "receivers.count"


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def summary():
    """The median is 60 / (bandwidth × receivers), and twice that for `paper`."""
    rows = product(["joint", "paper"], ["track"], [20, 40, 80], [3, 6])
    table = pd.DataFrame(rows, columns=["method", "metric", WIDTH, COUNT])
    median_m = 60 / table[WIDTH] / table[COUNT] * np.where(table["method"] == "paper", 2, 1)
    return table.assign(p50_m=median_m, p50_low_m=0.9 * median_m, p50_high_m=1.5 * median_m)


def lines(ax):
    return [line.get_xydata().tolist() for line in ax.lines if len(line.get_xdata())]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_a_sweep_has_a_line_and_a_band_for_each_value_of_a_second_key(summary, ax):
    assert plot_sweep(summary.query("method == 'joint'"), WIDTH, ax=ax) is ax
    assert lines(ax) == [[[20, 1], [40, 0.5], [80, 0.25]], [[20, 0.5], [40, 0.25], [80, 0.125]]]
    band = ax.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 20, 1]) == {0.9, 1.5}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Bandwidth (MHz)", "Median track error (m)")
    assert (ax.get_legend().get_title().get_text(), legend(ax)) == ("Receiver count", ["3", "6"])


def test_settings_are_never_averaged_into_one_line(summary, ax):
    results = dict.fromkeys(["zone_right", "radius_ratio"], summary["p50_m"])
    plot_sweep(summary.assign(**results).iloc[:, ::-1], WIDTH, hue=COUNT, ax=ax)
    assert "paper" in legend(ax)
    assert sorted(line[0][1] for line in lines(ax)) == [0.5, 1, 1, 2]
    both = pd.concat([summary.assign(run="a"), summary.assign(run="b")])
    with pytest.raises(InputError, match="select the rows with one value of run"):
        plot_sweep(both, WIDTH, ax=ax)


def test_the_bound_is_drawn_and_a_failure_leaves_the_axes(summary, ax):
    rows = summary[summary[COUNT] == 3].assign(bound_p50_m=lambda rows: 2 / rows[WIDTH])
    rows.loc[0, ["p50_m", "p50_high_m"]] = np.inf
    plot_sweep(rows, WIDTH, ax=ax)
    joint, _, bound = lines(ax)
    assert joint[0][1] > 100 > ax.get_ylim()[1] > 3
    assert bound == [[20, 0.1], [40, 0.05], [80, 0.025]]
    assert legend(ax) == ["joint", "paper", "Cramér-Rao bound (RMS)"]


@pytest.mark.parametrize(("bound_m", "scale"), [(0.01, "linear"), (90.0, "log")])
def test_the_bound_is_never_cut_off_and_never_flattens_the_errors(summary, ax, bound_m, scale):
    plot_sweep(summary.assign(bound_p50_m=bound_m), WIDTH, ax=ax)
    assert ax.get_ylim()[0] < bound_m < ax.get_ylim()[1]
    assert ax.get_yscale() == scale


def test_a_fallback_to_ridge_is_ringed(summary, ax):
    rows = summary.query(f"method == 'joint' and `{COUNT}` == 3").assign(fell_back=[0, 0, 2])
    plot_sweep(rows, WIDTH, ax=ax)
    assert lines(ax)[-1] == [[80, 0.25]] and legend(ax) == ["learned gave way to ridge"]
    assert lines(plot_heatmap(rows, WIDTH, ax=Figure().subplots())) == [[[2.85, 0.15]]]


def test_names_on_the_x_axis_get_a_point_each(summary, ax):
    plot_sweep(summary[(summary[COUNT] == 3) & (summary[WIDTH] == 20)], "method", ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["joint", "paper"]
    assert lines(ax) == [[[0, 1], [1, 2]], [[0, 0.9], [0, 1.5]], [[1, 1.8], [1, 3]]]


def test_a_heat_map_holds_each_median_in_the_order_swept(summary, ax):
    rows = summary.query("method == 'joint'")[::-1].replace({"p50_m": {1.0: np.inf}})
    plot_heatmap(rows, WIDTH, ax=ax)
    assert ax.collections[0].get_array().tolist() == [[0.125, 0.25, 0.5], [0.25, 0.5, None]]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["80", "40", "20"]
    assert ax.texts[2].get_text() == "0.50\n0.45–0.75"


def test_cdfs_keep_their_failures_their_names_and_the_colours_of_methods(ax):
    names = ["_mine", "paper", "a" * 30 + "1" + "a" * 30, "a" * 30 + "2" + "a" * 30]
    curve = pd.DataFrame({"metric": "track", "error_m": [0.1, 0.4], "probability": [0.3, 0.6]})
    plot_cdf(pd.concat([curve.assign(method=name) for name in names]), ax=ax)
    assert lines(ax) == [[[0.1, 0.3], [0.4, 0.6]]] * 4
    assert legend(ax)[:2] == names[:2] and len(legend(ax)[2]) == 36
    assert ax.lines[1].get_color() == PALETTE[1]


def test_a_cdf_of_nothing_but_failures_says_so(ax):
    plot_cdf(pd.DataFrame(columns=["method", "metric", "error_m", "probability"]), ax=ax)
    assert ax.texts[0].get_text() == "Every trial failed"


def test_failures_count_in_a_box(ax):
    trials = pd.DataFrame({"method": "joint", "track_error_m": [1, 2, 3, np.inf, np.inf]})
    plot_distribution(trials, ax=ax)
    assert ax.containers[0].medians[0].get_xdata().tolist() == [3, 3]
    assert ax.get_xlim() == pytest.approx((0, 3.3))


def test_a_wrong_column_or_metric_is_named(summary, ax):
    with pytest.raises(InputError, match=rf"no column 'radio.bandwidth'.*{WIDTH}"):
        plot_sweep(summary, "radio.bandwidth", ax=ax)
    with pytest.raises(InputError, match="no rows for the metric 'receivers'"):
        plot_sweep(summary, WIDTH, "receivers", ax=ax)


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("impairments.snr_db", "SNR (dB)"),
        ("walk.speed_m_s", "Walk speed (m/s)"),
        ("body.rcs_m2", "Body RCS (m²)"),
        ("ap.height_m", "AP height (m)"),
        ("track_error_m", "Track error (m)"),
    ],
)
def test_keys_become_labels(key, label):
    assert axis_label(key) == label
