"""Calibration on published measurements: NIST's certified fits, a river, a ball drop and spot welds.

python benchmarks/calibration_published.py FOLDER    # about 5 CPU-minutes

FOLDER holds nist/{misra1a,chwirut2}.csv and published/{river,ball_drop,spot_weld}.
"""

import argparse
import json
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from calibration_problems import Case
from figures import publish, table

from dfk_core import calibrate
from dfk_core.calibration import Calibration, Parameter
from dfk_core.calibration.wording import rounded

# For each data set: the model, ranges that hold both of NIST's starting points, and the certified values
# with their standard errors.
NIST = {
    "Misra1a": (
        lambda x, b: b[:, [0]] * (1 - np.exp(-b[:, [1]] * x)),
        [(100, 500), (1e-4, 1e-3)],
        [238.94212918, 5.5015643181e-4],
        [2.7070075241, 7.2668688436e-6],
    ),
    "Chwirut2": (
        lambda x, b: np.exp(-b[:, [0]] * x) / (b[:, [1]] + b[:, [2]] * x),
        [(0.01, 0.5), (0.001, 0.02), (0.002, 0.03)],
        [0.16657666537, 0.0051653291286, 0.012150007096],
        [0.03830328681, 6.6621605126e-4, 1.5304234767e-3],
    ),
}
HYMOD_RANGES = {"cmax": (1, 500), "b": (0.1, 2), "alpha": (0.1, 0.99), "Ks": (0.001, 0.1), "Kq": (0.1, 0.99)}
LITRES_A_SECOND = 20.6366
WELD_FACTORS = ["load", "current", "thickness"]


@numba.njit
def hymod(rain, evaporation, cmax, b, alpha, slow_share, quick_share):
    """A catchment's daily discharge in mm, from empty stores."""
    capacity = cmax / (b + 1)
    soil, slow, quick = 0.0, 0.0, np.zeros(3)
    discharge = np.empty(len(rain))
    for day in range(len(rain)):
        critical = cmax * (1 - max(1 - soil / capacity, 0.0) ** (1 / (b + 1)))
        wetted = capacity * (1 - (1 - min(critical + rain[day], cmax) / cmax) ** (b + 1))
        runoff = max(rain[day] - (wetted - soil), 0.0)
        soil = max(wetted - evaporation[day] * wetted / capacity, 0.0)
        flow = alpha * runoff
        for tank in range(3):
            quick[tank] += flow
            flow = quick_share * quick[tank]
            quick[tank] -= flow
        slow += (1 - alpha) * runoff
        discharge[day] = flow + slow_share * slow
        slow *= 1 - slow_share
    return discharge


def nist_case(folder: Path, name: str, curve: bool) -> Case:
    data = pd.read_csv(folder / "nist" / f"{name.lower()}.csv")
    model, ranges, _, _ = NIST[name]
    return Case(model, data["x"].to_numpy(), data["y"].to_numpy(), np.array(ranges), curve)


def river_case(folder: Path) -> Case:
    data = pd.read_csv(folder / "published" / "river" / "hymod_input.csv", sep=";")
    rain, evaporation, measured = (data.iloc[:, column].to_numpy(dtype=float) for column in (1, 2, 3))
    days = np.flatnonzero(~np.isnan(measured))

    def model(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return LITRES_A_SECOND * np.array([hymod(rain, evaporation, *row)[x.astype(int)] for row in theta])

    return Case(model, days.astype(float), measured[days], np.array(list(HYMOD_RANGES.values())))


def ball_case(folder: Path) -> Case:
    height, time = np.loadtxt(folder / "published" / "ball_drop" / "ball.csv", delimiter=",").T
    return Case(lambda x, g: np.sqrt(2 * x / g), height, time, np.array([(5.0, 15.0)]), curve=False)


def interval(parameter: Parameter) -> str:
    return "{} ({} to {})".format(*rounded(vars(parameter)))


def nist_table(folder: Path, seeds: int) -> str:
    rows = []
    for name, (_, _, certified, errors) in NIST.items():
        for curve in (True, False):
            fits = [nist_case(folder, name, curve).calibrate(seed, 100) for seed in range(seeds)]
            estimates = np.array([[p.estimate for p in fit.parameters.values()] for fit in fits])
            sds = np.array([[p.sd for p in fit.parameters.values()] for fit in fits])
            gaps = np.max(np.abs(estimates - certified) / errors, axis=1)
            rows.append(
                [
                    name,
                    "the whole curve" if curve else "one point",
                    f"{np.median([fit.runs for fit in fits]):.0f}",
                    f"{np.median(gaps):.2f}",
                    f"{gaps.max():.2f}",
                    f"{np.sum(gaps <= 0.2)} of {seeds}",
                    f"{np.median(sds / errors):.2f}",
                ]
            )
    gaps = ["gap, median", "gap, worst", "within 0.2"]
    return table(["data", "a run gives", "runs", *gaps, "posterior sd / standard error"], rows)


def river_tables(folder: Path, seeds: int) -> list[str]:
    case = river_case(folder)
    fits = [case.calibrate(seed, 150) for seed in range(seeds)]
    exact = np.quantile(case.exact(np.random.default_rng(0), 1000), [0.5, 0.025, 0.975], axis=0).T
    errors = [fit.responses["y"].rmse_best for fit in fits]
    rows = [
        [seed, fit.runs, f"{error:.3f}", *map(interval, fit.parameters.values())]
        for seed, (fit, error) in enumerate(zip(fits, errors, strict=True))
    ]
    limits = [dict(zip(("estimate", "lower", "upper"), row, strict=True)) for row in exact]
    rows.append(["exact", "", "7.505", *("{} ({} to {})".format(*rounded(each)) for each in limits)])
    return [
        f"The best run reaches an RMSE of 7.58 in {np.sum(np.array(errors) <= 7.58)} of {seeds} seeds.",
        table(["seed", "runs", "RMSE", *HYMOD_RANGES], rows),
    ]


def ball_table(folder: Path) -> str:
    rows = []
    for discrepancy in (False, True):
        fit = ball_case(folder).calibrate(0, 150, discrepancy=discrepancy)
        rows.append(
            [
                "yes" if discrepancy else "no",
                fit.runs,
                interval(fit.parameters["p0"]),
                f"{fit.best['p0']:.3f}",
            ]
        )
    return table(["discrepancy term", "runs", "g (95% interval)", "best run"], rows)


def weld_tables(folder: Path) -> list[str]:
    welds, runs = (
        pd.read_csv(folder / "published" / "spot_weld" / f"spotweld{name}.csv") for name in ("field", "model")
    )

    def fit(observed: pd.DataFrame) -> Calibration:
        return calibrate(observed, runs, WELD_FACTORS, "diameter", {"tuning": (0.8, 8)}, holdout=0)

    whole = fit(welds)
    gaps = pd.DataFrame(whole.responses["diameter"].settings | vars(whole.responses["diameter"].discrepancy))
    sites = gaps.groupby(WELD_FACTORS, as_index=False).mean().sort_values(["thickness", "current", "load"])
    errors = []
    for _, left_out in welds.groupby(WELD_FACTORS):
        predicted = fit(welds.drop(left_out.index)).model.without_warnings(left_out[:1]).iloc[0]
        errors.append(predicted[["diameter_mean", "diameter_corrected_mean"]] - left_out["diameter"].mean())
    plain, corrected = np.sqrt(np.mean(np.square(errors), axis=0))
    rows = [
        [
            *(f"{site[name]:g}" for name in WELD_FACTORS),
            "{mean:+.2f} ({lower:+.2f} to {upper:+.2f})".format(**site),
        ]
        for site in sites.to_dict("records")
    ]
    return [
        f"The tuning parameter is {interval(whole.parameters['tuning'])}; the published estimate is 3.2. "
        f"With each of the {len(errors)} sites left out in turn, the RMSE of its predicted mean is "
        f"{plain:.2f} for the calibrated model and {corrected:.2f} for the corrected one.",
        table([*WELD_FACTORS, "discrepancy (95% interval)"], rows),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=10, help="fewer make a trial, which writes nothing")
    parser.add_argument("--keep", type=Path, help="a file that keeps each study, to resume from")
    options = parser.parse_args()
    folder = options.folder
    studies = {
        "weld": lambda: "\n\n".join(weld_tables(folder)),
        "ball": lambda: ball_table(folder),
        "river": lambda: "\n\n".join(river_tables(folder, options.seeds)),
        "nist": lambda: nist_table(folder, options.seeds),
    }
    found = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    for name, study in studies.items():
        found[name] = found.get(name) or study()
        if options.keep:
            options.keep.write_text(json.dumps(found))
    publish(
        "calibration-published",
        "Calibration on published measurements",
        "Every fit uses all the data and takes the errors to be independent. Except for the spot welds, the "
        "runs are chosen as a campaign chooses them, and there is no discrepancy term unless one is named.",
        "## NIST's certified fits",
        "The budget is 100 runs. The gap is the largest distance of an estimate from its certified value, in "
        "certified standard errors. The ranges hold both of NIST's starting points.",
        found["nist"],
        "## A river",
        "HYMOD is fitted to 1,461 days of discharge from SPOTPY's example (Houska and others, 2015), within "
        "150 runs. The RMSE, in litres a second, is that of the best real run. The last row is the posterior "
        "from the simulator itself, with the least possible RMSE. The real errors are strongly correlated, "
        "so all these intervals are too narrow to describe the catchment.",
        found["river"],
        "## A ball drop",
        "The model of 63 drops from surmise's example has no drag. Least squares gives g = 8.151.",
        found["ball"],
        "## Spot welds",
        "There are 120 welds at 12 sites and 35 runs elsewhere (Bayarri and others, 2007), with a "
        "discrepancy term.",
        found["weld"],
        save=options.seeds == 10,
        command="calibration_published.py FOLDER",
    )


if __name__ == "__main__":
    main()
