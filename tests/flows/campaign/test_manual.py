import pandas as pd
import pytest

from dfk_core.errors import InputError


@pytest.fixture
def sheet(project):
    project.set(simulator={"manual": "lab.csv"}, responses=["y", "z"])
    return project.folder / "lab.csv"


def measure(table):
    return table.assign(y=table["a"] + table["b"], z=2.0)


def test_a_batch_goes_out_and_comes_back_in_any_order_and_in_parts(project, sheet, run_campaign, dfk, server):
    done = dfk("run", project.file, env=server)
    assert done.returncode == 5 and f"Fill in the 8 open rows of {sheet}" in done.stdout
    first = measure(pd.read_csv(sheet)).sample(frac=1, random_state=0).assign(operator="night shift")
    partly = first.copy()
    partly.iloc[:3, partly.columns.get_loc("z")] = None
    partly.to_csv(sheet, index=False, sep=";", decimal=",", float_format="%.4f", encoding="utf-16")
    saved = sheet.read_bytes()
    result = run_campaign(project.file)
    assert (result.state, result.new_runs, sheet.read_bytes()) == ("waiting", 5, saved)

    first.iloc[:3].to_csv(sheet, index=False)
    assert run_campaign(project.file).state == "waiting"
    assert "night shift" in next((project.out / "received").iterdir()).read_text()
    second = measure(pd.read_csv(sheet))
    assert not set(second["run_id"]) & set(first["run_id"])
    second.assign(status=["Failed: rig leaked"] + [""] * 7).to_csv(sheet, index=False)
    result = run_campaign(project.file)
    assert (result.state, result.runs, result.failed_runs) == ("finished", 16, 1)
    ok = project.runs().query("status == 'ok'")
    assert ok["y"].to_numpy() == pytest.approx(ok["a"] + ok["b"], abs=1e-4)

    second.assign(z=3.0).to_csv(sheet, index=False)
    corrected = run_campaign(project.file)
    assert project.runs()["z"].tolist() == [2.0] * 8 + [3.0] * 8 and "another result" in corrected.warnings[0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.assign(a=table["a"].to_numpy()[::-1]), r"line 2: run r\w+ is for a = "),
        (lambda table: pd.concat([table, table.iloc[:1]]), "line 10: run .* is also in"),
        (lambda table: table.assign(y=[*table["y"][:7], "about 3"]), "line 9"),
        (lambda table: table.drop(columns="run_id"), "run_id"),
    ],
)
def test_a_spoilt_table_is_refused_and_left_as_it_is(project, sheet, run_campaign, spoil, message):
    run_campaign(project.file)
    spoil(measure(pd.read_csv(sheet))).to_csv(sheet, index=False)
    saved = sheet.read_bytes()
    with pytest.raises(InputError, match=message):
        run_campaign(project.file)
    assert sheet.read_bytes() == saved
