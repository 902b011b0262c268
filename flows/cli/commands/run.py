"""`dfk run` and `dfk status`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.output import JsonOption, finish, warn

if TYPE_CHECKING:
    from flows.store.result import CampaignResult

CampaignArgument = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="A campaign file, or its folder.")]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where runs and results go. [default: beside the campaign file]"),
]


def register(app: typer.Typer) -> None:
    app.command()(run)
    app.command()(status)


def run(
    campaign: CampaignArgument,
    out: OutOption = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Try failed runs again.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only check everything, and try the simulator once.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run or resume a campaign.

    \b
    Example:
      dfk run pump/campaign.yaml --out pump/results

    Exit status: 0 valid, not rejected or done; 1 invalid; 2 bad input; 3 inconclusive;
    4 the simulator or the infrastructure failed; 5 waiting for manual results.
    """
    if dry_run:
        from flows import dry_run as trial

        report = trial.dry_run(campaign, out)
        for warning in report["warnings"]:
            warn(warning)
        finish(report, trial.describe(report), as_json)

    from flows.cli.display import watching

    with watching():
        result = _run(str(campaign), str(out) if out else None, retry_failed)
    finish(
        result.to_dict(),
        result.summary(),
        as_json,
        "waiting" if result.state == "waiting" else result.verdict,
    )


def _run(campaign: str, out: str | None, retry_failed: bool) -> "CampaignResult":
    """The flow has its own quick start. Here it is begun sooner still, before Prefect is imported."""
    from flows.cli.display import loading_prefect
    from flows.quick_start import head_start, stored_answer
    from flows.runtime.settings import may_name_a_server

    with ExitStack() as stack:
        if not may_name_a_server():
            if result := stored_answer(campaign, out, retry_failed):
                return result
            stack.enter_context(head_start(campaign, out, retry_failed))
        with loading_prefect():
            from flows import run_campaign
        return run_campaign(campaign, out, retry_failed)


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A campaign's folder.")],
    as_json: JsonOption = False,
) -> None:
    """Say how a campaign stands, from its folder alone.

    \b
    Example:
      dfk status pump/results

    The exit status is that of the verdict; 0 while it runs, 4 if it failed or was interrupted.
    """
    from flows.status import read_status

    found = read_status(folder)
    for warning in found.warnings:
        warn(warning)
    finish(found.record, found.summary, as_json, found.outcome)
