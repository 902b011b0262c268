"""`dfk schema`."""

import json

import typer

from flows.cli.output import JsonOption, finish


def register(app: typer.Typer) -> None:
    app.command()(schema)


def schema(as_json: JsonOption = False) -> None:
    """Print the JSON Schema of campaign files, for an editor.

    \b
    Example:
      dfk schema > campaign.schema.json
    """
    from flows.config.schema import CampaignSpec

    content = {"$schema": "https://json-schema.org/draft/2020-12/schema", **CampaignSpec.model_json_schema()}
    finish(content, json.dumps(content, indent=2), as_json)
