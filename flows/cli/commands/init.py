"""`dfk init`."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from dfk_core.errors import InputError, suggest
from flows.cli.output import JsonOption, finish


def examples() -> dict[str, Path]:
    """Each example's folder, by name. A wheel holds them in the package, a checkout in data/."""
    package = Path(__file__).parents[2]
    home = package / "examples" if (package / "examples").is_dir() else package.parent / "data"
    return {path.parent.name: path.parent for path in sorted(home.glob("*/campaign.yaml"))}


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    folder: Annotated[Path | None, typer.Argument(metavar="DIR", help="Where to write it.")] = None,
    example: Annotated[str, typer.Option(metavar="NAME", help="Which example to start from.")] = "starter",
    list_them: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a campaign that runs as it is.

    \b
    Example:
      dfk init fleet --example availability
    """
    known = examples()
    if list_them:
        about = {name: _first_line(path / "campaign.yaml") for name, path in known.items()}
        width = max(map(len, about))
        finish({"examples": about}, "\n".join(f"{k:{width}}  {v}" for k, v in about.items()), as_json)
    if folder is None:
        raise InputError("Name the folder to write to, as in: dfk init my-campaign")
    if example not in known:
        raise InputError(f"There is no example '{example}'. {suggest(example, known)}")
    files = sorted(path for path in known[example].iterdir() if path.is_file())
    if taken := [folder / file.name for file in files if (folder / file.name).exists()]:
        raise InputError(f"{taken[0]} exists already. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        written = [shutil.copyfile(file, folder / file.name) for file in files]
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from error
    campaign = folder / "campaign.yaml"
    text = (
        f"Wrote {', '.join(f.name for f in files)} in {folder}.\nNext: dfk run {shlex.quote(str(campaign))}"
    )
    finish({"campaign": campaign, "files": written}, text, as_json)


def _first_line(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
