"""The keys of a campaign file, with their types, defaults and limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dfk_core.calibration import MAX_PARAMETERS, names_a_table
from dfk_core.design.space import MAX_FACTORS, Factor
from dfk_core.errors import suggest
from flows.config.execution import ExecutionSpec
from simulators.registry import SimulatorSpec
from simulators.spec import Block, Names, ReadSpec, Seconds

MAX_RUNS = 10_000_000

Amount = float | str
"""A number, or a percentage such as 2%."""
Amounts = Amount | dict[str, Amount]
"""One amount for all responses, or one for each."""
Percent = Annotated[
    float,
    Field(gt=0, lt=100),
    BeforeValidator(lambda v: v.rstrip("% ") if isinstance(v, str) else v, json_schema_input_type=Amount),
]
"""A percentage, with or without its sign."""


class FactorSpec(Block):
    low: float | None = None
    high: float | None = None
    type: Literal["real", "integer"] = "real"
    scale: Literal["linear", "log"] = "linear"
    levels: list[bool | int | float | str] | None = Field(None, min_length=1, max_length=10_000)
    """The only values that the factor takes. Numbers are ordered; words are categories."""
    distribution: str | None = None
    """The name of a distribution in scipy.stats."""
    parameters: dict[str, float] = {}
    """The distribution's parameters, under SciPy's names, such as loc and scale."""
    unit: str = ""

    @model_validator(mode="before")
    @classmethod
    def _parameters_in_their_block(cls, given: Any) -> Any:
        keys = given if isinstance(given, dict) and "distribution" in given else {}
        if any(isinstance(v, int | float) and k not in ("low", "high") for k, v in keys.items()):
            raise ValueError("write it as {distribution: norm, parameters: {loc: 5, scale: 2}}")
        return given

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        ranged = self.low is not None or self.high is not None
        if ranged + (self.levels is not None) + (self.distribution is not None) != 1:
            raise ValueError("give either low and high, or levels, or a distribution")
        if ranged:
            self._check_range()
        elif self.scale == "log":
            raise ValueError("a log scale needs low and high")
        if self.levels and len({str(v) for v in self.levels}) > len(set(self.levels)):
            raise ValueError("two levels have the same value")
        if self.levels and len({str(v) for v in self.levels}) < len(self.levels):
            raise ValueError("a level is listed twice")
        if self.parameters and not self.distribution:
            raise ValueError("parameters go with a distribution")
        self.factor("")
        return self

    def _check_range(self) -> None:
        if self.low is None or self.high is None:
            raise ValueError(f"'{'low' if self.low is None else 'high'}' is missing")
        if self.low >= self.high:
            raise ValueError(
                f"low ({self.low:g}) must be below high ({self.high:g}). "
                "A fixed value goes in simulator.constants"
            )
        if self.scale == "log" and self.low <= 0:
            raise ValueError(f"a log scale needs low above 0, not {self.low:g}")
        if self.type == "integer" and (self.low % 1 or self.high % 1):
            raise ValueError("an integer factor needs whole numbers for low and high")

    def factor(self, name: str) -> Factor:
        if self.levels:
            words = any(isinstance(v, str | bool) for v in self.levels)
            mixed = words and len({type(v) for v in self.levels}) > 1  # A Parquet column has one type.
            return Factor(name, levels=tuple(str(v) if mixed else v for v in self.levels), unit=self.unit)
        if self.distribution:
            frozen = self._distribution(self.distribution)
            integer = self.type == "integer" or hasattr(frozen, "pmf")
            return Factor(name, distribution=frozen, integer=integer, unit=self.unit)
        assert self.low is not None and self.high is not None
        return Factor(name, self.low, self.high, self.scale == "log", self.type == "integer", unit=self.unit)

    def _distribution(self, name: str) -> Any:
        from scipy import stats

        known = {
            k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous | stats.rv_discrete)
        }
        if name not in known:
            raise ValueError(f"scipy.stats has no distribution '{name}'. {suggest(name, known)}")
        wanted = ", ".join(filter(None, [known[name].shapes, "loc", "scale" * hasattr(known[name], "pdf")]))
        try:
            frozen = known[name](**self.parameters)
        except TypeError:
            raise ValueError(f"the parameters of {name} are {wanted}") from None
        if not frozen.ppf(0.001) < frozen.ppf(0.999):
            raise ValueError(f"{name} has no spread with the parameters {self.parameters}")
        return frozen


class DesignSpec(Block):
    method: Literal["sfflhd", "dfk", "adaptive", "factorial"] = "sfflhd"
    batch_size: int = Field(8, ge=1, le=100_000)
    fraction: int | None = Field(None, ge=0)
    """For a factorial: the p of 3^(k-p). By default the largest design that the budget allows."""
    criterion: Literal["variance", "bootstrap"] = "variance"
    """For dfk: whether the next points are found by the kriging variance or by the bootstrap."""
    precision: Percent = 5
    """For adaptive replication: the half-width of a point's 95% interval, as a percentage of its mean."""
    max_replications: int = Field(100, ge=3)

    @model_validator(mode="after")
    def _keys_of_the_method(self) -> Self:
        for key, method in {"fraction": "factorial", "criterion": "dfk"}.items():
            if key in self.model_fields_set and self.method != method:
                raise ValueError(f"'{key}' goes with method {method}")
        if self.method in ("dfk", "adaptive") and self.batch_size > 1000:
            raise ValueError(f"method {self.method} takes batches of at most 1,000")
        return self


class StopSpec(Block):
    max_runs: int | None = Field(None, ge=1, le=MAX_RUNS)
    """The most design runs, replications included."""
    max_cost: float | None = Field(None, gt=0)
    """The most that design runs may cost, at simulator.cost a run."""
    max_time: Seconds | None = None
    """No batch starts after this much time."""
    target_error: Amounts | None = None
    """The emulator's error to reach, in the response's units or as a percentage of its sd."""
    rimse_improvement: Percent | None = None
    """Stop when five batches improve the predicted error by less than this percentage."""
    cv_improvement: Percent | None = None
    """The same for the leave-one-out error."""

    @model_validator(mode="after")
    def _some_rule(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError("name at least one rule, or leave the block out")
        return self


class ValidationSpec(Block):
    observations: str
    """A table of measurements, with a column for each factor and for the measured responses."""
    tolerance: Amounts | None = None
    """The largest discrepancy that does not matter."""
    alpha: float = Field(0.05, gt=0, lt=0.5)
    noise_sd: Amounts | None = None
    """The sd of the measurement noise, if it is known."""
    criteria: Names = []
    """Rules on metrics that the model must meet, such as "nse >= 0.5"."""
    group: str | None = None
    """The column whose equal values mark rows that share an error."""
    correlation: float | None = Field(None, ge=0, lt=1)
    """Of neighbouring errors along the index. It is estimated if left out."""
    systematic_sd: Amounts | None = None
    """The sd of an error that is common to all measurements."""
    numerical_sd: Amounts | None = None
    """The sd of the solver's error."""
    setting_sd: dict[str, float | str] | None = None
    """The sd of each factor's true setting about the recorded one."""
    fitted: int = Field(0, ge=0)
    """How many parameters were tuned on these same observations."""
    sequential: bool = False
    """Whether the verdict will be read again as measurements come."""
    replications: int | None = Field(None, ge=1, le=100_000)
    """Runs at each observed site. By default 1, or for a noisy simulator 9, 19 or 39, as needed."""
    realisations: int | None = Field(None, ge=3, le=100_000)
    """In place of replications, if the observations are one field or history: seeds to run at every site."""
    read: ReadSpec = ReadSpec()

    def verdict_keywords(self) -> dict[str, Any]:
        """The keys that are also keywords of `dfk_core.validate`."""
        return self.model_dump(exclude={"observations", "replications", "realisations", "read"})


class CalibrationSpec(Block):
    max_runs: int | None = Field(None, ge=1, le=MAX_RUNS)
    """The most runs of the simulator in all. By default it grows with the parameters and the sites."""
    discrepancy: bool = True
    """Whether the real system may differ from the model by a smooth function."""
    holdout: Amount | None = None
    """What the verdict is on: a share such as 25%, cross-validation, or a table. 0 fits all the data."""
    split: Literal["sites", "groups", "later"] | None = None
    """What is held out whole. By default groups, or else sites, or else the later part of a record."""
    observations: str | None = None
    """The measurements that tune the parameters, if they are not those under validation."""
    read: ReadSpec | None = None

    @property
    def holdout_file(self) -> str | None:
        """The holdout, if it names a table."""
        return str(self.holdout) if names_a_table(self.holdout) else None


class CampaignSpec(Block):
    """A validation campaign."""

    name: str | None = None
    seed: int = Field(0, ge=0)
    factors: dict[str, FactorSpec] = Field(max_length=MAX_FACTORS)
    parameters: dict[str, FactorSpec] = Field({}, max_length=MAX_PARAMETERS)
    """Inputs of the model whose values are unknown, each with its prior in any form that a factor has."""
    constraints: Names = Field([], max_length=200)
    """Conditions that every run must meet, such as "sand + clay <= 1"."""
    responses: Names = Field(min_length=1, max_length=100)
    index: str | None = None
    """The name of the number or date, such as time, along which responses may be curves."""
    units: dict[str, str] = {}
    """The units of the responses and of the index, for the report."""
    simulator: SimulatorSpec
    design: DesignSpec = DesignSpec()
    stop: StopSpec = StopSpec(max_runs=512, rimse_improvement=7.5, cv_improvement=7.5)
    calibration: CalibrationSpec | None = None
    validation: ValidationSpec | None = None
    execution: ExecutionSpec = ExecutionSpec()

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_a_calibration(cls, given: Any) -> Any:
        """A model with parameters may have no factors, and one table of observations is named only once."""
        if not isinstance(given, dict) or not given.get("parameters"):
            return given
        calibration, validation = given.get("calibration"), given.get("validation", {})
        if isinstance(calibration, dict) and calibration.get("observations") and isinstance(validation, dict):
            given = given | {"validation": {"observations": calibration["observations"], **validation}}
        return {"factors": {}, **given}
