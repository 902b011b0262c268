import numpy as np
import pytest
from scipy import stats

from dfk_core.errors import InputError
from dfk_core.spatial import (
    Grid,
    NormalScores,
    Samples,
    Search,
    anneal,
    krige,
    simulate_gaussian,
    simulate_indicator,
)
from dfk_core.spatial.annealing import Objective
from dfk_core.variogram import Variogram

MODEL = Variogram.parse("nugget(0.1) + spherical(0.9, 20)")
GRID = Grid(50, 50, 1, 1, 2, 2)
METHODS = {"gaussian": simulate_gaussian, "indicator": simulate_indicator, "annealing": anneal}


def semivariance(values, east, north):
    fields = values.reshape(-1, *GRID.shape)
    return np.mean((fields[:, north:, east:] - fields[:, : 50 - north, : 50 - east]) ** 2) / 2


def over_seeds(simulate, *arguments, seeds=10, each=10, **settings):
    return np.vstack(
        [simulate(*arguments, seed=s, realisations=each, **settings).values for s in range(seeds)]
    )


@pytest.fixture(scope="module")
def skewed(field):
    """Lognormal data on nodes of the grid."""
    samples = field(MODEL, 150)
    return Samples(samples.points // 2 * 2 + 1, np.exp(samples.values))


@pytest.mark.parametrize("method", METHODS)
def test_realisations_honour_the_data_the_histogram_and_the_seed(skewed, method):
    values = over_seeds(METHODS[method], skewed, GRID, seeds=3, each=3)
    nodes = (skewed.points // 2 @ (1, 50)).astype(int)
    assert (values[:, nodes] == skewed.values).all()
    assert stats.ks_2samp(values.ravel(), skewed.values).statistic < 0.05
    assert np.array_equal(METHODS[method](skewed, GRID, seed=1).values[0], values[3])
    assert len({field.tobytes() for field in values}) == 9


@pytest.mark.parametrize("simulate", [simulate_gaussian, simulate_indicator])
def test_points_on_data_and_repeated_points_are_exact(skewed, simulate):
    values = simulate(skewed, [[3.3, 4.4], skewed.points[7], [3.3, 4.4]], realisations=5).values
    assert (values[:, 1] == skewed.values[7]).all() and (values[:, 0] == values[:, 2]).all()
    assert values[:, 0].std() > 0
    assert simulate(skewed, skewed.points).values[0].tolist() == skewed.values.tolist()


def test_many_seeds_give_the_simple_kriging_mean_and_variance(field):
    samples = field(MODEL, 60)
    kriged = krige(samples, GRID, MODEL, mean=0.5)
    values = over_seeds(
        simulate_gaussian, samples, GRID, MODEL, seeds=20, each=50, transform="none", mean=0.5
    )
    # Sampling alone gives 0.032 and 0.045; the rest is the price of 24 neighbours.
    assert np.sqrt(np.mean((values.mean(axis=0) - kriged.estimate) ** 2 / kriged.variance)) < 0.08
    ratio = values.var(axis=0) / kriged.variance
    assert ratio.mean() == pytest.approx(1, abs=0.03) and ratio.std() < 0.06


def test_with_every_neighbour_the_joint_distribution_is_exact(field):
    samples, targets = field(MODEL, 20), np.random.default_rng(5).random((12, 2)) * 25 + 30
    settings = {"transform": "none", "mean": 0, "search": Search(32), "realisations": 8000}
    values = simulate_gaussian(samples, targets, MODEL, **settings).values
    cross = 1 - MODEL.matrix(samples.points, targets)
    weights = np.linalg.solve(1 - MODEL.matrix(samples.points, samples.points), cross)
    assert values.mean(axis=0) == pytest.approx(samples.values @ weights, abs=0.04)
    assert np.cov(values.T) == pytest.approx(1 - MODEL.matrix(targets, targets) - cross.T @ weights, abs=0.05)


LAGS = [(1, 0), (0, 1), (2, 2), (5, 0), (0, 5), (15, 0)]
FAR = np.column_stack([np.arange(100) * 100 + 1e4, np.zeros(100)])


def test_many_seeds_give_the_variogram():
    model = Variogram.parse("nugget(0.1) + spherical(0.9, 30, minor=12, azimuth=70)")
    values = over_seeds(
        simulate_gaussian, Samples(FAR, np.arange(100)), GRID, model, transform="none", mean=0
    )
    expected = model.matrix(np.zeros((1, 2)), 2.0 * np.array(LAGS))[0]
    assert [semivariance(values, *lag) for lag in LAGS] == pytest.approx(expected, rel=0.04)


# Without the feedback the shortest lag is 1.15 and 1.4 times the model's.
@pytest.mark.parametrize("model", ["exponential(1, 20)", "nugget(0.1) + spherical(0.9, 40)"])
def test_many_seeds_give_the_indicator_variograms(model):
    far = Samples(FAR, np.arange(100))
    values = over_seeds(simulate_indicator, far, GRID, [29, 69], model, seeds=30, each=40)
    expected = 0.21 * Variogram.parse(model)(2 * np.hypot(*np.transpose(LAGS)))
    for cut, share in ((29, 0.7), (69, 0.3)):
        assert np.mean(values > cut) == pytest.approx(share, abs=0.025)
        ratios = [semivariance(1.0 * (values > cut), *lag) for lag in LAGS] / expected
        assert ratios == pytest.approx(1, abs=0.06)


def test_many_seeds_give_the_probabilities_of_simple_indicator_kriging(field):
    samples, model = field(MODEL, 60), "nugget(0.1) + exponential(0.9, 30)"
    median = np.median(samples.values)
    kriged = krige(samples.indicator(median), GRID, model, mean=0.5).estimate
    shares = np.mean(over_seeds(simulate_indicator, samples, GRID, [median], model, each=40) > median, axis=0)
    # Sampling alone gives 0.023.
    assert np.sqrt(np.mean((shares - kriged) ** 2)) < 0.035
    assert np.polyfit(kriged, shares, 1)[0] == pytest.approx(1, abs=0.05)


def test_a_model_too_smooth_for_an_indicator_is_never_chosen_and_is_warned_of(field):
    samples = field("nugget(0.001) + gaussian(1, 60)", 150)
    chosen = simulate_indicator(samples, [[0, 0]])
    assert {part.kind for model in chosen.variograms for part in model.structures} <= {
        "spherical",
        "exponential",
    }
    assert not any("No indicator" in note for note in chosen.notes)
    assert "No indicator" in simulate_indicator(samples, [[0, 0]], [0], "gaussian(1, 60)").notes[-1]


def test_few_distinct_values_are_simulated_as_classes(skewed):
    classes = Samples(skewed.points, np.digitize(skewed.values, [0.5, 2]) * 10)
    assert np.unique(simulate_indicator(classes, GRID).values).tolist() == [0, 10, 20]


# Untransformed, these data hold an outlier whose pairs no arrangement can bring down to the model.
@pytest.mark.parametrize(("transform", "tolerance"), [("none", 0.15), ("log", 0.03)])
def test_annealing_lowers_its_objective_a_hundredfold_and_reaches_the_variogram(skewed, transform, tolerance):
    result = anneal(skewed, GRID, transform=transform)
    (model,), (before, after) = result.variograms, result.objective[0]
    values = np.log(result.values[0]) if transform == "log" else result.values[0]
    assert after < before / 100
    afresh = Objective(GRID, model, GRID.assign(skewed.points)[0], values)(values)
    assert after == pytest.approx(afresh, rel=1e-6)
    expected = model.matrix(np.zeros((1, 2)), 2.0 * np.array(LAGS[:5]))[0]
    assert [semivariance(values, *lag) for lag in LAGS[:5]] == pytest.approx(expected, rel=tolerance)


def test_annealing_hides_no_extremes_along_the_edges(field):
    fields = anneal(field(MODEL, 60), GRID, realisations=6).values.reshape(-1, 50, 50)
    rim = np.concatenate([fields[:, [0, -1]].ravel(), fields[:, :, [0, -1]].ravel()])
    assert rim.var() == pytest.approx(fields.var(), rel=0.15)


def test_annealing_says_when_the_model_is_out_of_reach(skewed):
    assert "fell only" in anneal(skewed, GRID, "spherical(500, 20)", sweeps=3).notes[-1]


def test_snapping_puts_the_most_central_datum_on_each_node():
    samples = Samples([[1.6, 1.2], [0.9, 1.1], [7.4, 3.3], [-9, 0]], [1, 2, 3, 4])
    result = simulate_gaussian(samples, GRID, MODEL, snap=True, realisations=2)
    assert result.values[:, [0, 53]].tolist() == [[2, 3], [2, 3]] and "(row 0)" in result.notes[0]


def test_normal_scores_are_normal_even_with_ties_and_go_back(skewed):
    censored = Samples(skewed.points, np.maximum(skewed.values, 1))
    scores = NormalScores(censored, limits=(0, 100))
    assert stats.kstest(scores.samples.values, "norm").statistic == pytest.approx(0.5 / len(censored))
    assert scores.back(scores.samples.values) == pytest.approx(censored.values)
    assert scores.back([-9, 9]) == pytest.approx([0, 100], abs=1e-9)
    tied = censored.values == 1
    assert stats.spearmanr(scores.samples.values[tied], skewed.values[tied]).statistic > 0.15


def test_the_sill_of_normal_scores_is_one(skewed):
    assert simulate_gaussian(skewed, [[0, 0]]).variograms[0].sill == pytest.approx(1)
    given = simulate_gaussian(skewed, [[0, 0]], MODEL.scaled(7))
    assert given.variograms[0].sill == pytest.approx(1) and "rescaled from 7" in given.notes[-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"variogram": "linear(1, 1)"}, "has a sill"),
        ({"variogram": "linear", "transform": "none"}, "has a sill"),
        ({"variogram": "polynomial"}, "cannot be simulated"),
        ({"realisations": 50_000}, "over the limit"),
        ({"seed": -1}, "seed"),
        ({"mean": 3}, "mean of 0"),
        ({"limits": (1, 2)}, "must enclose the data"),
        ({"search": Search(None)}, "number of neighbours"),
    ],
)
def test_impossible_simulations_are_refused(skewed, settings, message):
    with pytest.raises(InputError, match=message):
        simulate_gaussian(skewed, GRID, **settings)
