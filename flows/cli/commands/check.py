"""`dfk check`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.amounts import by_response
from flows.cli.commands.run import CampaignArgument, OutOption
from flows.cli.options import check_report
from flows.cli.output import JsonOption, finish


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    campaign: CampaignArgument,
    baseline: Annotated[Path, typer.Option(metavar="DIR", help="The folder of a finished campaign.")],
    tolerance: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]SIZE", help="The largest change that does not matter: 0.5 or 2%."),
    ] = None,
    alpha: Annotated[float, typer.Option(help="The chance of calling an unchanged model changed.")] = 0.05,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML.")] = None,
    markdown: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a Markdown summary.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report.")] = None,
    reuse: Annotated[
        bool, typer.Option("--reuse", help="Keep the last check's runs if the model's files are the same.")
    ] = False,
    max_runs: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The most runs, with replications that are added until the check can decide. "
            "By default 4 times the baseline's.",
        ),
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say whether the model has changed since a baseline, and where.

    \b
    Example:
      dfk check pump/campaign.yaml --baseline pump/baseline --junit check.xml

    Exit status: 0 unchanged; 1 changed; 2 bad input; 3 inconclusive; 4 the simulator or the
    infrastructure failed; 5 waiting for manual results.
    """
    from dfk_core.files import write_text
    from flows.check import result as forms
    from flows.cli.display import watching
    from flows.config.campaign_file import load_campaign

    try:
        if report:
            check_report(report)
        loaded = load_campaign(campaign)
        amounts = by_response(tolerance, loaded.spec.responses, "--tolerance")
        tolerances = {name: size for name, size in amounts.items() if size is not None} or None
        with watching():
            from flows import check_campaign

            result = check_campaign(
                str(campaign), str(baseline), out and str(out), tolerances, alpha, reuse, max_runs
            )
    except Exception as error:
        if junit:  # Or CI would show the last check's file.
            write_text(junit, forms.junit(campaign.stem, [("check", "error", str(error))]))
        raise
    if junit:
        write_text(junit, forms.junit(result.name, result.cases()))
    if markdown:
        write_text(markdown, result.markdown())
    if report and result.verdict:
        from flows.report import write_check_report

        write_check_report(result.to_dict(), report, sources={"Campaign": loaded.path})
    finish(result.to_dict(), result.summary(), as_json, result.verdict or "waiting")
