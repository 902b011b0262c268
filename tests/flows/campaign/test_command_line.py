import json
import subprocess
import sys
from importlib.metadata import version

import jsonschema
import pytest
import typer
import yaml
from typer.testing import CliRunner

from flows.cli.app import app
from flows.cli.commands.init import examples
from flows.dry_run import dry_run


def commands(group=None, path=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield (*path, name)


@pytest.mark.parametrize("command", list(commands()), ids=" ".join)
def test_each_command_has_an_example_and_json(command):
    text = CliRunner().invoke(app, [*command, "--help"]).output
    assert f"  dfk {' '.join(command)}" in text.partition("Example")[2] and "--json" in text


def test_version_and_completion(dfk):
    assert dfk("--version").stdout == f"dfk {version('dfk-pipeline')}\n"
    asked = {"_DFK_COMPLETE": "complete_bash", "COMP_WORDS": "dfk run --dr", "COMP_CWORD": "2"}
    assert dfk(env=asked).stdout.split() == ["--dry-run"]


def imported_by(*arguments):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    script += "; from flows.cli.app import main; main()"
    return set(subprocess.check_output([sys.executable, "-c", script, *arguments], text=True).split())


def test_commands_that_orchestrate_nothing_do_not_import_prefect(project, run_campaign):
    assert not {"prefect", "numpy", "pydantic"} & imported_by("--help")
    assert "prefect" not in imported_by("run", project.file, "--dry-run")
    assert len(project.calls()) == 1 and not project.out.exists()
    run_campaign(project.file)
    assert "prefect" not in imported_by("status", project.out) | imported_by("report", project.out)


def test_a_dry_run_shows_a_failing_simulator(project, dfk):
    done = dfk("run", project.model("raise KeyError('mesh')").file, "--dry-run")
    assert done.returncode == 4 and "raised KeyError: 'mesh'" in done.stderr


@pytest.mark.parametrize("name", examples())
def test_each_example_is_written_whole_and_fits_the_schema(tmp_path, name):
    folder = tmp_path / "étude n° 1"
    assert CliRunner().invoke(app, ["init", str(folder), "--example", name]).exit_code == 0
    assert dry_run(folder, None)["max_runs"] > 0
    schema = json.loads(CliRunner().invoke(app, ["schema"]).output)
    campaign = yaml.safe_load((folder / "campaign.yaml").read_text())
    jsonschema.validate(campaign, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(campaign | {"stop": {"max_rums": 1}}, schema)


def test_init_overwrites_nothing(project, dfk):
    before = project.file.read_text()
    done = dfk("init", project.folder)
    assert done.returncode == 2 and "exists already" in done.stderr and project.file.read_text() == before
