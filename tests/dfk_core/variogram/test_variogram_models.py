import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfk_core.errors import InputError
from dfk_core.variogram import Samples, Structure, Variogram


@pytest.mark.parametrize(
    ("kind", "table_5"),
    [
        ("linear", [1.013, 2.026, 3.039, 4.052, 5.065, 6.078, 7.091, 8.104, 9.117]),
        # His spherical turns down past its range (7.771, 7.432); ours stays at the sill.
        ("spherical", [1.511, 2.970, 4.327, 5.530, 6.527, 7.267, 7.699, 7.8, 7.8]),
        ("exponential", [2.516, 4.220, 5.373, 6.154, 6.682, 7.040, 7.282, 7.446, 7.557]),
        ("gaussian", [0.385, 1.431, 2.855, 4.330, 5.599, 6.536, 7.141, 7.487, 7.662]),
    ],
)
def test_models_match_barnes(kind, table_5):
    assert Variogram.parse(f"{kind}(7.8, 7.7)")(np.arange(1, 10)) == pytest.approx(table_5, rel=2e-3)


def test_ranges_convert_to_gstats():
    h = np.array([10.0, 100, 250])
    exponential, gaussian = Variogram.parse("exponential(2, 300)"), Variogram.parse("gaussian(2, 300)")
    assert exponential(h) == pytest.approx(2 * (1 - np.exp(-h / 100)))
    assert gaussian(h) == pytest.approx(2 * (1 - np.exp(-((h / 173.205081) ** 2))))
    assert "would be 100." in exponential.convention() and "173.205" in gaussian.convention()


def test_nested_anisotropic_and_unbounded_terms_add():
    model = Variogram.parse(
        "Nugget(0.1) + spherical(1, 200, minor=50, azimuth=90) + power(2, 100, exponent=1.5)"
    )
    east, north = model.matrix(np.zeros((1, 2)), np.array([[100.0, 0], [0, 25]]))[0]
    assert (east, north) == pytest.approx((0.1 + 0.6875 + 2, 0.1 + 0.6875 + 0.25))
    assert (model(100), model(25, azimuth=0), model(0)) == pytest.approx((east, north, 0))
    assert model.sill == np.inf
    assert Variogram.parse("logarithmic(2, 10)")([10, 30]) == pytest.approx([2, 4])


sizes = st.floats(1e-6, 1e9)


@given(st.sampled_from(["spherical", "matern32", "logarithmic"]), sizes, sizes, sizes, st.integers(-180, 360))
def test_text_reads_back(kind, sill, major, minor, azimuth):
    model = Variogram((Structure(kind, sill, major, minor, azimuth),), sill / 3)
    assert Variogram.parse(str(model))(minor / 2, 10) == pytest.approx(model(minor / 2, 10), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sperical(1, 2)", "Did you mean 'spherical'"),
        ("spherical(1)", "needs its range"),
        ("spherical(1, rang=2)", "Did you mean 'range'"),
        ("spherical(1, 2, sill=1)", "twice"),
        ("spherical(-1, 2)", "positive"),
        ("spherical(1, 1e999)", "positive"),
        ("spherical(1, 2, azimuth=30)", "needs `minor`"),
        ("power(1, 2, exponent=2)", "between 0 and 2"),
        ("nugget(0)", "above zero"),
        ("nugget(1, 2)", "Cannot read"),
        ("spherical(1, len('a'))", "Cannot read"),
        ("spherical(1, 2) * 3", "Cannot read"),
        ("", "Cannot read"),
        ("nugget(1)+" * 500, "2000 characters"),
    ],
)
def test_bad_text_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        Variogram.parse(text)


def test_samples_drop_gaps_and_average_repeats_and_say_where():
    points = [[5, 0], [0.0, 1], [np.nan, 2], [-0.0, 1], [3, 3]]
    samples = Samples(points, [7, 1, 5, 4, np.nan], rows=[2, 3, 4, 5, 6], unit="line")
    assert samples.points.tolist() == [[5, 0], [0, 1]] and samples.values.tolist() == [7, 2.5]
    assert "lines 4 and 6" in samples.notes[0] and "lines 3 and 5" in samples.notes[1]


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: Samples([1, 2, 3], [1, 0, -2]).log(), "zero or negative at rows 1 and 2"),
        (lambda: Samples([1, 2], [3, 3]).require_variation(), "constant: it is 3 .*rows 0 and 1"),
        (lambda: Samples([1, 2], [1, 2]).indicator(2), "does not divide"),
        (lambda: Samples([1, 2], [1, np.inf]), r"infinite .*\(row 1\)"),
        (lambda: Samples([1, 2], [1, 2, 3]), "2 points"),
        (lambda: Samples([1], [np.nan]), "No row"),
    ],
)
def test_unusable_samples_are_explained(use, message):
    with pytest.raises(InputError, match=message):
        use()
