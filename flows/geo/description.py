"""`dfk geo describe`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from dfk_core.plain import plain
from dfk_core.spatial import Description, Samples, summaries
from dfk_core.tables import ReadOptions
from dfk_core.tables.table import places
from flows.frames import TableLike
from flows.geo.inputs import read_measurements
from flows.geo.options import File, Source
from flows.geo.outputs import Outputs
from flows.geo.result import SpatialResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def describe(
    data: TableLike, x: str, y: str, value: str, *, plot: File = None, read: ReadOptions | None = None
) -> SpatialResult[Description]:
    """Summarise scattered measurements, and find suspect outliers.

    Parameters
    ----------
    data : DataFrame, dict of columns, or path
        The measurements, one a row.
    x, y, value : str
        The columns of eastings, northings and measurements.
    plot : path, optional
        A picture to write: .png, .svg or .pdf.
    read : ReadOptions, optional
        How to read files, where they leave something open.

    Returns
    -------
    SpatialResult
        Its `table` has a row for each statistic, and its `details` are a `Description`.
    """
    source = Source(data, x, y, value, read)
    outputs = Outputs(None, plot, [data], grids=False)
    table, samples = read_measurements(source, outputs)
    frame = table.frame
    points, values = frame[[source.x, source.y]].to_numpy(float), frame[source.value].to_numpy(float)
    found = summaries.describe(values)
    statistics = plain(found)
    outliers = {name: frame.index[statistics.pop(name)].tolist() for name in ("suspect", "highly_suspect")}
    spacing = KDTree(samples.points).query(samples.points, 2)[0][:, 1]
    layout = {
        "locations": len(samples),
        "x": [points[:, 0].min(), points[:, 0].max()],
        "y": [points[:, 1].min(), points[:, 1].max()],
        "spacing": float(np.median(spacing)),
    }
    lines = [f"{source.value}: {len(values):,} values at {len(samples):,} locations"]
    for name, number in list(statistics.items())[1:]:
        lines.append(f"  {name.replace('_', ' '):25} {'-' if number is None else format(number, '.6g')}")
    for name, column in ((source.x, points[:, 0]), (source.y, points[:, 1])):
        lines.append(f"{name} runs from {column.min():.10g} to {column.max():.10g}.")
    if len(samples) > 1:
        lines.append(f"The median distance to the nearest location is {layout['spacing']:.4g}.")
    for (name, rows), fence in zip(outliers.items(), ("1.5 to 3", "over 3"), strict=True):
        title = f"{name.replace('_', ' ').capitalize()} outliers ({fence} interquartile ranges out)"
        lines.append(f"{title}: {places(samples.unit, rows) if rows else 'none'}.")
    advice = advise(samples, found)

    def draw() -> "Figure":
        from flows.geo.charts import description_figure

        return description_figure(source, points, values, found)

    def tabulate() -> pd.DataFrame:
        return pd.DataFrame({"statistic": list(statistics), "value": list(statistics.values())})

    record = {**statistics, **layout, "outliers": outliers, "advice": advice}
    return outputs.finish(SpatialResult(found, record, [*lines, *advice], tabulate, draw))


def advise(samples: Samples, found: Description) -> list[str]:
    advice = []
    if found.minimum == found.maximum:
        advice.append(f"'{samples.name}' is constant ({samples.where()}), so it has no variogram.")
    if samples.span == 1:
        advice.append("The points lie on one line, so they say nothing of other directions.")
    if summaries.logs_suit(samples.values):
        advice.append("The values are skewed and their logarithms much less so: consider --transform log.")
    elif found.minimum <= 0 and found.skewness > 1 and (bad := samples.values <= 0).any():
        advice.append(f"The values are skewed, but zeros or negatives rule out a log ({samples.where(bad)}).")
    return advice
