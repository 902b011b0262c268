import matplotlib
import pytest
from matplotlib.figure import Figure

from dfk_core.errors import InputError
from flows.report.style import figure_style, plain_log_ticks, save_figure


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_a_name_that_is_bad_mathematics_is_drawn_whatever_the_users_settings(tmp_path, suffix, start):
    with matplotlib.rc_context({"text.usetex": True}), figure_style():
        figure = Figure(figsize=(2, 2))
        figure.subplots().set_xlabel(r"$\frac$")
    assert save_figure(figure, tmp_path / f"a.{suffix}").read_bytes().startswith(start)
    with pytest.raises(InputError, match=r"\.png"):
        save_figure(figure, tmp_path / "a.doc")


@pytest.mark.parametrize("limits", [(2, 3), (1.5, 9), (2, 60), (0.002, 900), (1e-9, 1e9)])
def test_a_log_axis_has_a_few_plain_labels(limits):
    with figure_style():
        axes = Figure().subplots(subplot_kw={"yscale": "log", "ylim": limits})
        plain_log_ticks(axes.yaxis)
        ticks = [float(text.get_text()) for text in axes.get_yticklabels()]
    assert 2 <= sum(limits[0] <= tick <= limits[1] for tick in ticks) <= 9
