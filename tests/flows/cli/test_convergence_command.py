import json

import pytest
from typer.testing import CliRunner

from dfk_core import InputError
from flows.cli.app import app


@pytest.fixture
def run(tmp_path):
    def invoke(rows, *options):
        (tmp_path / "grids.csv").write_text("N,y\n" + rows)
        arguments = ["convergence", str(tmp_path / "grids.csv"), "--response", "y", *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return invoke


def test_the_json_and_the_readers_warnings(run):
    done = run("4500,5.863\n18000,6.063\n8000,5.972\n99000,\n", "--cells", "n", "--dimensions", "2", "--json")
    result = json.loads(done.stdout)
    found = [result[key] for key in ("order", "extrapolated", "gci", "numerical_sd")]
    assert (done.exit_code, found) == (0, pytest.approx([1.534, 6.1685, 0.02175, 0.11467], rel=1e-3))
    assert "left out 1 of 4 rows" in done.stderr and "left out 1 of 4 rows" in result["warnings"][-1]


def test_divergence_is_no_success(run):
    done = run("1,5\n2,3\n4,2\n", "--size", "N")
    assert done.exit_code == 3 and "does not converge" in done.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [([], "either --size"), (["--cells", "N"], "needs --dimensions"), (["--size", "y"], "cannot be both")],
)
def test_bad_options(run, options, message):
    with pytest.raises(InputError, match=message):
        run("1,1\n2,4\n4,16\n", *options)
