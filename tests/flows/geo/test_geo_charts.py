import numpy as np
import pytest

from dfk_core.spatial import describe
from flows.geo.charts import description_figure
from flows.geo.options import Source


@pytest.mark.parametrize("values", [[0, 0, 0, 1.0], [2, 2, 2, 2.0], [-1, -1, -3, -2.0]])
def test_the_cumulative_chart_reaches_one_despite_ties(values):
    points = np.column_stack([np.arange(4.0), np.zeros(4)])
    figure = description_figure(Source("f", "x", "y", "z", None), points, np.array(values), describe(values))
    (axes,) = [axes for axes in figure.axes if axes.get_title("left") == "Cumulative frequency"]
    x, y = map(np.array, axes.lines[0].get_data())
    assert y[x == min(values)].max() == np.mean(np.equal(values, min(values))) and y.max() == 1
