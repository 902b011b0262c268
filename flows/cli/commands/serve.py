"""`dfk serve`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.commands.run import CampaignArgument, OutOption
from flows.cli.output import JsonOption, finish, note


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    campaign: CampaignArgument,
    cron: Annotated[str, typer.Option(help="When to run: minute, hour, day, month, weekday.")],
    timezone: Annotated[str, typer.Option(help="The schedule's time zone, such as Europe/Paris.")] = "UTC",
    baseline: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Schedule a check against this campaign instead.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a campaign or a check on a schedule, on this machine.

    \b
    Example:
      dfk serve pump/campaign.yaml --cron "0 2 * * *" --timezone Europe/Paris
    """
    from flows import schedule

    schedule.serve(campaign, cron, timezone, out, baseline, note)
    finish({"state": "stopped"}, "The schedule is paused.", as_json)
