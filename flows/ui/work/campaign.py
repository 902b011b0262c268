"""`dfk status`, and the runs, logs and past verdicts in the folder `data`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from dfk_core.words import counted
from flows.report import emulator_plots, words
from flows.report.axes import Scales
from flows.report.campaign import campaign_finding
from flows.report.page import Listing, Log, Result
from flows.report.style import BLUE, GREEN, MUTED, ORANGE, RED, figure_style
from flows.status import read_status
from flows.store import read_result
from flows.store.status import log_files, past_results, run_table
from flows.ui.answers import Answer, Block, Cautions, Downloads, Facts, Plot, drawn, listing
from flows.ui.charts import axis, chart, text
from flows.ui.options import Options
from flows.ui.workspace import require_inside

RUNS_A_PAGE = 10
_MOST_PLOTS = 4
_MOST_LOG_BYTES = 100_000
# From the bottom of the chart to its top.
_VERDICT_COLOURS = {
    "invalid": RED,
    "changed": RED,
    "inconclusive": ORANGE,
    "no verdict": MUTED,
    "not rejected": BLUE,
    "unchanged": GREEN,
    "valid": GREEN,
}


def status(options: Options, out: Path) -> Answer:
    folder = options["data"]
    found = read_status(folder)
    record = found.record
    report = Downloads([path.absolute() for path in folder.glob("report.html")])
    summary = Log("", found.summary)
    if record.get("kind") == "check":
        return Answer([summary, report])
    facts = [words.fact(record["stored_runs"], "run", " in the store")]
    if record["design_runs"] and (most := record["campaign"]["stop"].get("max_runs")):
        facts.append((f"{record['design_runs']:,}", f"in the design, of at most {most:,}"))
    facts.append(words.fact(record["failed_runs"], "failed run"))
    blocks: list[Block] = [campaign_finding(record, folder), Facts(facts), report, Cautions(found.warnings)]
    fitted = [name for name, detail in record["responses"].items() if detail.get("model") and detail["sd"]]
    for name in fitted[:_MOST_PLOTS]:
        with figure_style():
            figure = emulator_plots.convergence(name, record["history"], None, Scales.of(record["campaign"]))
        blocks.append(drawn(figure, f"The emulator's error in {name}"))
    return Answer([*blocks, summary])


@dataclass(frozen=True)
class RunsPage:
    """One page of the `count` runs that were asked for. `ids` has the run in each row."""

    listing: Listing
    ids: list[str]
    count: int
    page: int


def runs(options: Options, out: Path) -> Answer:
    """The details are the `RunsPage` numbered `page`, in the order of the column at the place `sort`."""
    table = run_table(options["data"])
    if table.empty:
        return Answer(["No run has finished yet."], RunsPage(listing(table), [], 0, 1))
    failed = table["status"] != "ok"
    sentence = f"{counted(len(table), 'run')}, of which {failed.sum():,} failed. Click one for its logs."
    table = table[["status", *table.columns.drop(["status", "run_id"]), "run_id"]]
    if options.get("only_failed"):
        table = table[failed]
    if options["sort"] is not None and options["sort"] < len(table.columns):
        table = table.sort_values(
            table.columns[options["sort"]], ascending=not options["descending"], kind="stable"
        )
    page = max(1, min(options["page"], -(-len(table) // RUNS_A_PAGE)))
    shown = table.iloc[(page - 1) * RUNS_A_PAGE : page * RUNS_A_PAGE]
    return Answer([sentence], RunsPage(listing(shown, digits=5), shown["run_id"].tolist(), len(table), page))


def logs(options: Options, out: Path) -> Answer:
    """Why the run `run` failed, if it did, and the end of each of its logs."""
    folder, run = options["data"], options["run"]
    require_inside(folder / "work" / run, Path.cwd())
    reasons = run_table(folder).set_index("run_id").loc[[run], "reason"].dropna()
    blocks: list[Block] = [Log(f"Why run {run} failed", reason) for reason in reasons if reason]
    for path in log_files(folder, run):
        require_inside(path, Path.cwd())
        with path.open("rb") as file:
            skipped = file.seek(max(path.stat().st_size - _MOST_LOG_BYTES, 0))
            footnote = f"The first {skipped:,} bytes are left out." if skipped else ""
            blocks.append(Log(str(path), file.read().decode(errors="replace"), footnote))
    return Answer(blocks or [f"Run {run} printed nothing, and wrote no log."])


def history(options: Options, out: Path) -> Answer:
    """The verdict of each time that the campaign was run."""
    folder = options["data"]
    read_result(folder)  # It says why a folder is not a campaign's.
    past = past_results(folder)
    if not past:
        return Answer(["There is no result yet. One is added each time that the campaign finishes."])
    moments = [moment for moment, _, _ in past]
    results = [result for _, _, result in past]
    rows = [
        [f"{moment:%Y-%m-%d %H:%M:%S}", _verdict(result), result.get("reason") or ""]
        for moment, result in zip(moments, results, strict=True)
    ]
    return Answer(
        [
            Plot(_verdict_chart(moments, results), "Verdicts over time") if len(past) > 1 else "",
            Listing(["When (UTC)", "Verdict", "Why"], rows[::-1], "vvt"),
            f"Each has its result and its report in {folder / 'history'}.",
        ]
    )


def _verdict(result: Result) -> str:
    return str(result.get("verdict") or "no verdict").replace("-", " ")


def _verdict_chart(moments: list[datetime], results: Sequence[Result]) -> dict[str, object]:
    verdicts = [*map(_verdict, results)]
    trace = {
        "x": [f"{moment:%Y-%m-%d %H:%M:%S}" for moment in moments],
        "y": [*map(text, verdicts)],
        "mode": "lines+markers",
        "line": {"color": MUTED, "width": 1, "shape": "hv"},
        "marker": {"size": 11, "color": [_VERDICT_COLOURS.get(verdict, MUTED) for verdict in verdicts]},
        "hoverinfo": "x+y",
    }
    order = [verdict for verdict in _VERDICT_COLOURS if verdict in verdicts]
    down = axis(type="category", categoryorder="array", categoryarray=order)
    return chart([trace], 240, xaxis=axis("time (UTC)", type="date"), yaxis=down)
