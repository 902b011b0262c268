"""`dfk geo describe`."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from dfk_core.plain import plain
from dfk_core.spatial import Description, Samples, describe
from dfk_core.tables.table import places
from flows.geo.inputs import read_measurements
from flows.geo.options import OutputOptions, Source
from flows.geo.outputs import Outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def run(source: Source, output: OutputOptions) -> None:
    outputs = Outputs(output, [source.path], "describe", table=False)
    table, samples = read_measurements(source, outputs)
    frame = table.frame
    points, values = frame[[source.x, source.y]].to_numpy(float), frame[source.value].to_numpy(float)
    found = describe(values)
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

    outputs.finish({**statistics, **layout, "outliers": outliers, "advice": advice}, [*lines, *advice], draw)


def advise(samples: Samples, found: Description) -> list[str]:
    advice = []
    if found.minimum == found.maximum:
        advice.append(f"'{samples.name}' is constant ({samples.where()}), so it has no variogram.")
    if samples.span == 1:
        advice.append("The points lie on one line, so they say nothing of other directions.")
    if logs_suit(samples):
        advice.append("The values are skewed and their logarithms much less so: consider --transform log.")
    elif found.minimum <= 0 and found.skewness > 1 and (bad := samples.values <= 0).any():
        advice.append(f"The values are skewed, but zeros or negatives rule out a log ({samples.where(bad)}).")
    return advice


def logs_suit(samples: Samples) -> bool:
    skewness = describe(samples.values).skewness
    return (
        samples.values.min() > 0
        and skewness > 1
        and abs(describe(samples.log().values).skewness) < skewness / 2
    )
