import numpy as np
import pandas as pd
import pytest

from dfk_core import SFFLHD
from dfk_core.design.dependence import find_relations
from dfk_core.design.factorial import factorial_design
from dfk_core.design.failing import find_failing_region
from dfk_core.design.space import Factor, FactorSpace

SPACE = FactorSpace(
    (
        Factor("sand"),
        Factor("clay"),
        Factor("load kN", 100, 900),
        Factor("step", 1e-4, 1, log=True),
        Factor("solver", levels=("cg", "lu", "qr")),
    )
)


def runs(count, seed=0, space=SPACE):
    design = SFFLHD(len(space), 8, seed)
    return space.decode(np.vstack([design.next_batch() for _ in range(count // 8)]))


@pytest.mark.parametrize(
    ("truth", "names"),
    [
        ("sand + clay > 1", {"sand", "clay"}),
        ("`load kN` > 700", {"load kN"}),
        ("step < 0.001", {"step"}),
        ("solver == 'cg'", {"solver"}),
        ("solver == 'lu' and sand > 0.4", {"solver", "sand"}),
        ("sand > 0.6 and `load kN` < 500", {"sand", "load kN"}),
        ("`load kN` > 1500 * clay", {"clay", "load kN"}),
        ("sand < 0.2 or sand > 0.85", {"sand"}),
    ],
)
def test_a_region_is_named_and_holds_at_new_points(truth, names):
    fails, table, fresh = SPACE.subject_to([truth]).allows, runs(96), runs(1024, seed=1)
    region = find_failing_region(SPACE, table, fails(table))
    assert {name for rule in SPACE.subject_to(region.rules).constraints for name in rule.names} == names
    assert np.mean(region.covers(SPACE, SPACE.encode(fresh)) == fails(fresh)) > 0.95


def test_stray_failures_do_not_hide_a_region_or_join_it():
    table, fresh = runs(128), runs(1024, seed=1)
    failed = (table["sand"] + table["clay"] > 1.2) | (np.random.default_rng(0).random(128) < 0.1)
    covered = find_failing_region(SPACE, table, failed).covers(SPACE, SPACE.encode(fresh))
    assert np.mean(covered == (fresh["sand"] + fresh["clay"] > 1.2)) > 0.92


def test_failures_at_random_are_seldom_taken_for_a_region():
    rng = np.random.default_rng(0)
    cases = [(runs(n, seed), rate) for n in (16, 64) for rate in (0.1, 0.5) for seed in range(25)]
    found = [find_failing_region(SPACE, table, rng.random(len(table)) < rate) for table, rate in cases]
    assert sum(region is not None for region in found) <= 3


def test_a_site_that_ran_once_is_not_a_failing_one():
    table = runs(64)
    failed = (table["sand"] > 0.5).tolist()
    assert find_failing_region(SPACE, pd.concat([table, table]), failed + [False] * 64) is None


def shares(rng, count):
    return pd.DataFrame(rng.dirichlet(np.ones(3), count), columns=["a", "b", "c"])


@pytest.mark.parametrize(
    "make",
    [
        shares,
        lambda rng, n: (100 * shares(rng, n)).round(),
        lambda rng, n: pd.DataFrame(1 + 9 * rng.random((n, 2)), columns=["a", "b"]).eval("c = a / b**2"),
        lambda rng, n: pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"]).eval("c = a * b"),
    ],
    ids=["shares", "whole percentages", "ratio", "product"],
)
def test_dependent_factors_are_found_with_their_surface(make):
    rng = np.random.default_rng(0)
    (relation,) = find_relations(make(rng, 30).assign(free=rng.random(30)))
    assert relation.description == "c follows from a and b"
    fresh = make(rng, 200)
    assert not relation.departs(fresh).any()
    assert relation.departs(fresh.assign(c=fresh["c"] + fresh["c"].std())).all()


def test_sound_designs_have_no_dependent_factors():
    spaces = [FactorSpace(tuple(Factor(f"x{i}", 1, 2) for i in range(d))) for d in (2, 4, 9)]
    tables = [runs(n, seed, space) for space in spaces for n in (8, 16, 64) for seed in range(5)]
    tables += [spaces[2].decode(factorial_design(spaces[2], fraction).points) for fraction in (4, 6)]
    tables += [shares(np.random.default_rng(0), 500)[["a", "b"]]]
    assert [relation for table in tables for relation in find_relations(table)] == []
