"""`dfk validate`."""

from pathlib import Path

from dfk_core.errors import InputError
from dfk_core.tables import write_table
from flows.report.validation import validation_page
from flows.ui.answers import Answer, Block, Cautions, Downloads, Facts, from_report
from flows.ui.options import Options, keywords
from flows.validation_files.verdict import read_files, validate_tables

_FOR_READING = (
    *("observed", "simulated", "response", "pairs", "measured", "predicted"),
    *("factor", "no_factors", "index", "read"),
)


def judge(options: Options, out: Path) -> Answer:
    """The verdict as the report shows it, with the report and the tables of what to do next as files."""
    given = keywords(options, correlation=float, fitted=int, alpha=float, seed=int)
    reading = {name: given.pop(name) for name in _FOR_READING if name in given}
    report = out / given.pop("report")
    if given.pop("noisy", False):
        given["deterministic"] = False
    criteria = given.pop("criterion", None)
    tables = read_files(**reading, group=given.get("group"))
    try:
        result = validate_tables(tables, criteria=criteria, **given)
    except InputError as error:
        # What was inferred or skipped may explain why there is no verdict.
        raise InputError("\n".join([str(error), *tables.notes, *tables.warnings])) from error
    page = validation_page(result.to_dict(), tables.sources)
    sections = from_report(page.sections)
    files = [page.write(report)]
    for name, rows in (("next-sites.csv", result.next_sites), ("next-runs.csv", result.next_runs)):
        if len(rows):
            write_table(rows, out / name)
            files.append(out / name)
    overview = [page.overview] if page.overview else []
    head: list[Block] = [
        page.finding,
        Facts(page.facts),
        Downloads(files),
        " ".join(tables.notes),
        Cautions(page.cautions),
    ]
    return Answer([*head, *overview, *sections])
