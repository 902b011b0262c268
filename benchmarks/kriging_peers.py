"""Each library behind one signature: fit(X, y, noisy) returns predict(X) -> (mean, sd of the mean).

The peers are told whether the response is noisy, since none finds that out by default. We are not.
Each job runs in a child process under a limit on its CPU time.
"""

import json
import multiprocessing
import os
import resource
import signal
import time
import warnings

import egobox
import hetgpy
import numpy as np
import openturns as ot
import pylibkriging
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from smt.surrogate_models import KRG

from dfk_core import Kriging

OURS, AXES = "dfk", "dfk, axes"
TEST_POINTS = 2048
PACKAGES = ["scikit-learn", "pylibkriging", "openturns", "botorch", "egobox", "smt", "hetgpy"]
OVER_THE_LIMIT, FAILED = "over the limit", "failed"


def fit_ours(X, y, noisy):
    model = Kriging().fit(X, y)
    return lambda points: model.predict(points, return_std=True)


def fit_along_the_axes(X, y, noisy):
    model = Kriging(structure="axes").fit(X, y)
    return lambda points: model.predict(points, return_std=True)


def scikit_learn_model(correlation, noisy):
    kernel = ConstantKernel(1.0, (1e-3, 1e5)) * correlation
    kernel = kernel + WhiteKernel(0.1) if noisy else kernel
    return GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True)


def fit_scikit_learn(X, y, noisy):
    """The likeliest of a Gaussian and a Matern 5/2 kernel, each started from short and from long scales."""
    d, bounds = X.shape[1], (1e-2, 1e3)
    starts = [np.full(d, share * np.sqrt(d)) for share in (0.1, 0.5)]
    kernels = [RBF(start, bounds) for start in starts] + [Matern(start, bounds, nu=2.5) for start in starts]
    fits = [scikit_learn_model(kernel, noisy).fit(X, y) for kernel in kernels]
    model = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
    noise = model.kernel_.k2.noise_level * y.var() if noisy else 0.0

    def predict(points):
        mean, sd = model.predict(points, return_std=True)
        return mean, np.sqrt(np.maximum(sd**2 - noise, 0))

    return predict


def libkriging_model(X, y, noisy):
    return pylibkriging.Kriging(y, X, "matern5_2", normalize=True, noise="nugget" if noisy else None)


def fit_libkriging(X, y, noisy):
    model = libkriging_model(X, y, noisy)
    return lambda points: tuple(part.ravel() for part in model.predict(points, True, False, False)[:2])


def fit_openturns(X, y, noisy):
    covariance = ot.MaternModel([1.0] * X.shape[1], 2.5)
    covariance.activateNuggetFactor(noisy)
    fitter = ot.GaussianProcessFitter(X, y[:, None], covariance, ot.ConstantBasisFactory(X.shape[1]).build())
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    model = regression.getResult()

    def predict(points):
        variance = ot.GaussianProcessConditionalCovariance(model).getConditionalMarginalVariance(points)
        return np.ravel(model.getMetaModel()(points)), np.sqrt(np.maximum(np.ravel(variance), 0))

    return predict


def fit_botorch(X, y, noisy):
    model = SingleTaskGP(torch.tensor(X), torch.tensor(y[:, None]))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    def predict(points):
        with torch.no_grad():
            parts = [model.posterior(chunk) for chunk in torch.tensor(points).split(256)]
            mean, variance = torch.cat([p.mean for p in parts]), torch.cat([p.variance for p in parts])
        return mean.numpy().ravel(), variance.sqrt().numpy().ravel()

    return predict


def fit_egobox(X, y, noisy):
    model = egobox.Gpx.builder(seed=0).fit(X, y)
    return lambda points: (model.predict(points).ravel(), np.sqrt(model.predict_var(points)).ravel())


def fit_smt(X, y, noisy):
    model = KRG(eval_noise=noisy, print_global=False)
    model.set_training_values(X, y)
    model.train()
    return lambda points: (
        model.predict_values(points).ravel(),
        np.sqrt(model.predict_variances(points)).ravel(),
    )


def fit_hetgpy(X, y, noisy):
    model = hetgpy.hetGP()
    model.mleHetGP(X, y)

    def predict(points):
        found = model.predict(points)
        return found["mean"], np.sqrt(np.maximum(found["sd2"], 0))

    return predict


LIBRARIES = {
    OURS: fit_ours,
    AXES: fit_along_the_axes,
    "scikit-learn": fit_scikit_learn,
    "libKriging": fit_libkriging,
    "OpenTURNS": fit_openturns,
    "BoTorch": fit_botorch,
    "egobox": fit_egobox,
    "SMT": fit_smt,
    "hetGPy": fit_hetgpy,
}


def applies(library, function):
    """egobox has no model of noise, and hetGPy is made for nothing else."""
    return library != ("egobox" if function.noise_sd else "hetGPy")


_KEPT = {}


def data(function, runs, seed):
    """The function's runs. They are kept, since some come from real programs."""
    if (key := (function.name, runs, seed)) not in _KEPT:
        _KEPT[key] = function.data(runs, seed)
    return _KEPT[key]


def test_set(function, size=TEST_POINTS):
    if (key := (function.name, size)) not in _KEPT:
        _KEPT[key] = function.test_set(size)
    return _KEPT[key]


def trial(library, function, runs, seed, test_points):
    (X, y), (points, truth) = data(function, runs, seed), test_set(function, test_points)
    start = time.process_time()
    predict = LIBRARIES[library](X, y, bool(function.noise_sd))
    fitted = time.process_time()
    mean, sd = predict(points)
    return {
        "fit": fitted - start,
        "predict": time.process_time() - fitted,
        "rmse": float(np.sqrt(np.mean((mean - truth) ** 2))),
        "coverage": float(np.mean(np.abs(mean - truth) <= 1.96 * sd)),
    }


def limited(seconds, job, *arguments):
    """The job's result, or OVER_THE_LIMIT, or FAILED."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def child():
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        warnings.simplefilter("ignore")
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        sender.send(job(*arguments))

    process = context.Process(target=child)
    process.start()
    sender.close()
    try:
        result = receiver.recv()
    except EOFError:
        result = None
    process.join()
    if result is None:
        return OVER_THE_LIMIT if process.exitcode == -signal.SIGKILL else FAILED
    return result


def remembered(cache, library, function, runs, seed):
    """A trial of accuracy. The peers' results are slow to get, so they are kept in the JSON file `cache`."""
    if library in (OURS, AXES):
        return trial(library, function, runs, seed, TEST_POINTS)
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    key = f"{library}|{function.name}|{runs}|{seed}"
    if key not in known:
        data(function, runs, seed)  # Made here, so that each child process inherits them.
        test_set(function, TEST_POINTS)
        known[key] = limited(60, trial, library, function, runs, seed, TEST_POINTS)
        if cache:
            cache.write_text(json.dumps(known))
    return known[key]


def verdict(met):
    return "met" if met else "**missed**"
