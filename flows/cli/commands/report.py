"""`dfk report`: the HTML report, from a campaign's folder alone."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import check_report
from flows.cli.output import JsonOption, finish


def register(app: typer.Typer) -> None:
    app.command("report")(report)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a campaign or a check.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it. Default: DIR/report.html.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a campaign's report from its folder, running nothing.

    The report is one HTML file that works offline. For a PDF, print it from a browser. The exit status
    is 0 once it is written, whatever the verdict.

    \b
    Example:
      dfk report pump/results --out pump-review.html
    """
    if out:
        check_report(out)
    from flows.store import read_result

    verdict = read_result(folder).get("verdict")
    from flows.report import write_campaign_report

    path = write_campaign_report(folder, out)
    finish({"report": path.resolve(), "verdict": verdict}, f"Wrote {path}", as_json)
