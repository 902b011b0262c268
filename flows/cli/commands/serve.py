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
    from flows import check_campaign, run_campaign
    from flows.check.baseline import read_baseline
    from flows.config.inputs import read_inputs
    from flows.config.paths import output_folder
    from flows.runtime.schedule import cron_schedule, serve_flow

    schedule = cron_schedule(cron, timezone)
    # Bad input is refused now, not at the first scheduled time.
    loaded = read_inputs(campaign, out, observations=not baseline).campaign
    if baseline:
        read_baseline(baseline, loaded)
    folder = output_folder(loaded.path, out, "check" if baseline else "results")
    paths = {"campaign": campaign, "out": out, "baseline": baseline}
    parameters = {name: str(path.resolve()) for name, path in paths.items() if path}

    def announce(address: str) -> None:
        note(f"'{loaded.name}' runs at '{cron}' ({timezone}) until you press Ctrl-C.")
        note(f"Each result is kept in {folder / 'history'}. Prefect: {address}")

    serve_flow(check_campaign if baseline else run_campaign, loaded.name, parameters, schedule, announce)
    finish({"state": "stopped"}, "The schedule is paused.", as_json)
