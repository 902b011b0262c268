"""How soon the workbench's charts answer a slider, in Chromium, on the examples.

python benchmarks/workbench.py [--folder DIR] [--moves N]

The example campaigns are run first, in DIR if it is given, where a later call finds them done.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from figures import ROOT, publish, table

sys.path.insert(0, str(ROOT))
from tests.flows.ui.driver import DFK, Workbench, browsing, serving

TARGET = 0.3  # seconds
MOVES = 20
# For each example: what it is, and the slider to move.
CAMPAIGNS = {
    "starter": ("Emulator of the pump: 3 factors", "flow (m3/h)"),
    "borehole": ("Emulator of the borehole: 8 factors", "well_radius (m)"),
    "availability_history": ("Emulator of the fleet's history: a curve", "vehicles_per_person"),
    "heater": ("Calibrated heater: a curve", "power (W)"),
}
# In the browser, from the press of the button to the end of the frame that shows the new chart.
STOPWATCH = """chart => {
    window.lap = new Promise(stop => document.addEventListener("mousedown", press => {
        chart.once("plotly_afterplot", () => requestAnimationFrame(() => setTimeout(
            () => stop((performance.now() - press.timeStamp) / 1000)
        )));
    }, {once: true, capture: true}));
}"""


def seconds(bench: Workbench, task: str, label: str, moves: int) -> list[float]:
    """Click at places far apart along the slider, and time each answer."""
    times = []
    for move in range(moves):
        bench.traces(task)
        bench.page.wait_for_timeout(200)
        bench.task(task).locator(".js-plotly-plot").evaluate(STOPWATCH)
        value = bench.slide(label, 0.1 + 0.8 * (0.618 * move % 1))
        times.append(bench.page.evaluate("window.lap"))
        assert value in bench.command(task)
    return times


def measure(bench: Workbench, moves: int) -> dict[str, list[float]]:
    bench.open("Plan")
    found = {"Budget of a plan: 45 points": seconds(bench, "plan", "Budget", moves)}
    bench.open("Campaign")
    bench.tab("Emulator")
    for example, (title, label) in CAMPAIGNS.items():
        bench.choose("Campaign's folder", f"{example}/results")
        bench.task("prediction", f"{example}/results")
        bench.page.wait_for_timeout(2000)  # The page's first look at the folder redraws the chart.
        found[title] = seconds(bench, "prediction", label, moves)
    bench.open("Map")
    bench.choose("Survey", "soil/synthetic_survey.csv")
    for label, column in (("Easting", "east"), ("Northing", "north"), ("Value to map", "zinc")):
        bench.choose(label, column)
    bench.tab("Variogram")
    found["Nugget of the soil's variogram: 200 samples"] = seconds(bench, "variogram", "Nugget", moves)
    assert not bench.faults, bench.faults
    return found


def prepare(folder: Path) -> None:
    for example in (*CAMPAIGNS, "soil"):
        if not (folder / example).exists():
            subprocess.run(
                [DFK, "init", folder / example, "--example", example], check=True, capture_output=True
            )
        if example in CAMPAIGNS and not (folder / example / "results" / "report.html").exists():
            subprocess.run([DFK, "run", folder / example], capture_output=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--moves", type=int, default=MOVES)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        prepare(folder)
        with serving(folder) as (_, address), browsing(address) as bench:
            found = measure(bench, arguments.moves)
    rows = [
        [
            title,
            f"{np.median(times):.2f}",
            f"{max(times):.2f}",
            f"{sum(t <= TARGET for t in times)} of {len(times)}",
        ]
        for title, times in found.items()
    ]
    publish(
        "workbench",
        "The workbench's sliders",
        "Seconds from a click on a slider until the browser has drawn the new chart, in headless Chromium "
        "with no graphics card, on the workbench's own machine. Every move counts, the first included.",
        table(["slider", "median", "slowest", f"moves within {TARGET} s"], rows),
        save=arguments.moves >= MOVES,
        command="workbench.py",
    )


if __name__ == "__main__":
    main()
