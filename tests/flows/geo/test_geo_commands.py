import json
import runpy
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from dfk_core.errors import InputError
from dfk_core.spatial import Samples, Search, block_offsets, krige, read_grids
from flows.cli.app import app

NAMES = "--x east --y north --value zinc"
MODEL = "nugget(0.05) + spherical(0.4, 800)"
AT = "--at synthetic_observations.csv"


@pytest.fixture(autouse=True)
def survey(root, tmp_path, monkeypatch):
    shutil.copytree(root / "data" / "soil", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return pd.read_csv(shutil.copy("synthetic_survey.csv", "soil.csv"))


def invoke(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def geo(command, options="", data="soil.csv"):
    return json.loads(invoke(f"geo {command} {data} {NAMES} {options} --no-plot --json").stdout)


def test_the_installed_command_maps_a_file_given_three_names(dfk, tmp_path):
    done = dfk("geo", "krige", "soil.csv", *NAMES.split())
    assert (done.returncode, done.stderr) == (0, "")
    for words in (
        "Ordinary kriging",
        "a grid of",
        "Search: all the data",
        "range=",
        "Leave-one-out RMSE",
    ):
        assert words in done.stdout
    assert list(pd.read_csv("soil-kriged.csv")) == ["east", "north", "estimate", "variance"]
    assert (tmp_path / "soil-kriged.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "drawn"),
    [
        ("describe", ["Box plot", "Frequency", "Cumulative", "Probability (", "Log-probability"]),
        ("variogram", ["Variogram of $z$", "By azimuth", "Rose of ranges", "ranges are practical"]),
        ("krige --threshold 200 --threshold 400 --cell 200", ["Probability that $z$ &gt; 400"]),
        (f"simulate {AT}", ["realisation 3", "Mean of 10", "Distribution"]),
    ],
)
def test_each_command_draws_its_picture(survey, tmp_path, command, drawn):
    survey.rename(columns={"zinc": "$z$"}).to_csv("soil.csv", index=False)
    invoke(f"geo {command} soil.csv --x east --y north --value $z$ --plot p.svg")
    assert all(words in (tmp_path / "p.svg").read_text() for words in drawn)


def test_describe_names_the_outliers_lines(survey):
    survey.loc[[3, 10], "zinc"] = 5000, 0
    survey.to_csv("soil.csv", index=False)
    found = geo("describe")
    assert found["mean"] == pytest.approx(survey["zinc"].mean()) and 5 in found["outliers"]["highly_suspect"]
    assert "rule out a log (line 12)" in found["advice"][0]


def test_the_printed_variogram_can_be_given_back():
    fitted = geo("variogram", "--transform log --out bins.csv")
    assert pd.read_csv("bins.csv")["azimuth"].dropna().unique().tolist() == [0, 45, 90, 135]
    chosen = geo("krige", f"--transform log {AT}")
    given = geo("krige", f"--transform log {AT} --model '{fitted['variogram']['model']}'")
    assert given["cross_validation"]["log"] == pytest.approx(chosen["cross_validation"]["log"], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ("--mean 250", {"mean": 250}),
        ("--method universal", {"drift": 1}),
        ("--drift quadratic --neighbours 30", {"drift": 2, "search": Search(30)}),
        ("--block 80x40 --transform log", {"block": block_offsets(80, 40), "lognormal": True}),
        ("--sectors 8", {"search": Search(24, 8)}),
        ("--radius 300,150,60 --min-neighbours 3", {"search": Search(None, 1, 300, 0.5, 60, 3)}),
        ("--radius auto", {"search": Search(None, radius=800)}),
    ],
)
def test_options_reach_the_core(survey, options, settings):
    geo("krige", f"{AT} --model '{MODEL}' --out o.parquet --cross-validation cv.csv {options}")
    written = pd.read_parquet("o.parquet")
    samples = Samples(survey[["east", "north"]], survey["zinc"])
    expected = krige(samples, written[["east", "north"]], MODEL, **settings)
    assert np.allclose(
        written[["estimate", "variance"]].T, [expected.estimate, expected.variance], equal_nan=True
    )
    assert np.allclose(pd.read_csv("cv.csv")["estimate"], expected.cross_validation.estimate, equal_nan=True)


def test_the_rose_gives_the_search_ellipse():
    rose, search = geo("variogram")["rose"], geo("krige", f"{AT} --radius auto --sectors 8")["search"]
    assert (search["radius"], search["azimuth"]) == (rose["major"], rose["azimuth"])


def test_targets_keep_their_rows_and_columns(tmp_path):
    (tmp_path / "at.csv").write_text(
        "well,EAST,north\n007,501000,5401000\n008,,5401000\n009,502000,5401000\n"
    )
    found = geo("krige", f"--at at.csv --model '{MODEL}' --out o.csv")
    written = pd.read_csv("o.csv", dtype={"well": str})
    assert written["well"].tolist() == ["007", "008", "009"] and "line 3" in " ".join(found["warnings"])
    assert written["estimate"].notna().tolist() == [True, False, True]


def test_every_kind_of_file_gives_the_same_map(survey, tmp_path):
    survey.to_excel("soil.xlsx", index=False)
    survey.to_parquet("soil.parquet")
    rows = survey.to_csv(sep=" ", header=False, index=False) + "501000 5401000 -999\n"
    (tmp_path / "soil.dat").write_text(f"Synthetic soil\n3\neast\nnorth\nzinc   mg/kg\n{rows}")
    maps = set()
    for data in ("soil.csv", "soil.xlsx", "soil.parquet", "soil.dat --missing -999"):
        found = geo("krige", f"--grid 6x4 --model '{MODEL}' --out o.csv", data)
        maps.add((tmp_path / "o.csv").read_text())
    assert len(maps) == 1 and "line 206" in " ".join(found["warnings"])


def test_repeats_and_gaps_are_reported_by_line(survey):
    pd.concat([survey, survey[:1], survey[:1].assign(zinc=np.nan)]).to_csv("soil.csv", index=False)
    found = geo("krige", f"{AT} --model '{MODEL}'")
    assert found["count"] == 200
    assert "line 203" in " ".join(found["warnings"]) and "lines 2 and 202" in " ".join(found["warnings"])


@pytest.mark.parametrize("method", ["gaussian", "indicator", "annealing"])
def test_realisations_combine_alike_from_every_format(tmp_path, method):
    options = f"--method {method} --grid 500000:503000:200,5400000:5402000:200 --realisations 3 --isotropic"
    for out in ("f.csv", "f.gslib", "f.asc"):
        geo("simulate", f"{options} --model spherical --out {out}")
    fields = pd.read_csv("f.csv")["zinc"].to_numpy().reshape(3, 11 * 16)
    for files in ("f.csv", "f.gslib", "f_1.asc f_2.asc f_3.asc"):
        invoke(f"geo combine {files} --out c.asc --no-plot")
        assert read_grids("c.asc").layers[0] == pytest.approx(fields.mean(axis=0))
        assert read_grids("c_sum.asc").layers[0] == pytest.approx(fields.sum(axis=0))
        assert read_grids("c_variance.asc").layers[0] == pytest.approx(fields.var(axis=0, ddof=1), abs=1e-9)


def test_combine_draws_and_refuses_other_nodes(tmp_path):
    for out, cell in (("a.csv", 250), ("b.gslib", 250), ("c.csv", 200)):
        geo("krige", f"--cell {cell} --model '{MODEL}' --out {out}")
    assert "across 2 grids of estimate" in invoke("geo combine a.csv b.gslib").stdout
    assert pd.read_csv("a-combined.csv")["variance"].max() < 1e-20 and (tmp_path / "a-combined.png").exists()
    with pytest.raises(InputError, match="not on the same nodes"):
        invoke("geo combine a.csv c.csv")


@pytest.mark.parametrize(
    ("options", "verdict"),
    [("", "not-rejected"), ("--model 'nugget(0.01) + spherical(0.99, 9000)'", "invalid")],
)
def test_a_simulated_field_is_validated_against_held_out_samples(options, verdict):
    geo("simulate", f"{AT} --realisations 99 --out f.csv {options}")
    line = "validate --observed synthetic_observations.csv --simulated f.csv --response zinc --json"
    assert json.loads(invoke(line).stdout)["verdict"] == verdict


def test_the_example_is_what_its_script_writes(root, tmp_path):
    runpy.run_path(root / "data" / "make_synthetic_soil.py")["main"](tmp_path / "again")
    for name in ("synthetic_survey.csv", "synthetic_observations.csv"):
        assert (tmp_path / "again" / name).read_text() == (tmp_path / name).read_text()
    simulate = runpy.run_path(tmp_path / "model.py")["simulate"]
    survey = pd.read_csv("soil.csv")
    drawn = [simulate(east, north, seed=1) for east, north in zip(survey.east, survey.north, strict=True)]
    assert np.corrcoef(np.log(drawn), np.log(survey.zinc))[0, 1] > 0.8


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("krige", "--out soil.csv", "overwrite an input"),
        ("krige", "--out map.tif", "For a grid, use .asc"),
        ("krige", f"{AT} --out map.asc", "form no grid"),
        ("krige", f"{AT} --cell 5", "only one of"),
        ("krige", "--grid 0:10:1,0:10:2 --out a.asc", "square cells"),
        ("krige", "--grid 100000x100000", "over the limit"),
        ("krige", "--grid 1100x1000 --out a.xlsx", "1,100,000 rows"),
        ("krige", "--grid fine", "Cannot read --grid"),
        ("krige", "--method ordinry", "Did you mean 'ordinary'"),
        ("krige", "--method ordinary --mean 3", "--mean does not go with"),
        ("krige", f"--model '{MODEL}' --nugget 1", "--nugget does not go with"),
        ("krige", "--threshold 1e9", "does not divide"),
        ("krige", "--neighbours many", "whole number"),
        ("simulate", f"--method annealing {AT}", "needs a grid"),
        ("simulate", "--method annealing --sectors 4", "--sectors does not go with"),
        ("simulate", "--threshold 300 --threshold 200", "rising order"),
        ("variogram", "--cutoff 0", "positive distance"),
    ],
)
def test_bad_requests_are_explained_and_write_nothing(tmp_path, command, options, message):
    before = set(tmp_path.iterdir())
    with pytest.raises(InputError, match=message):
        geo(command, options)
    assert set(tmp_path.iterdir()) == before
