"""The runs at the observed sites, and the verdict that they give."""

from typing import Any

import pandas as pd

from dfk_core.errors import InfrastructureError
from flows.identity import code_key, content_key
from flows.runs import Point, Run, make_runs, site
from flows.session import Session
from flows.steps import step

NOISY_REPLICATIONS = 39  # An observation then has 40 possible ranks, so each tail holds 2.5%.

# Repeats that must all agree before a simulator that takes no seed is held to be deterministic.
# Counts often agree by chance, so they need more.
_PROBES, _PROBES_FOR_COUNTS = 3, 39


class SiteRuns:
    def __init__(self, session: Session, observed: pd.DataFrame) -> None:
        self._session, self._observed = session, observed
        spec, self._names = session.spec, session.campaign.space.names
        assert spec.validation
        self._spec = spec.validation
        self._observed_sites = [{n: row[n] for n in self._names} for row in observed.to_dict("records")]
        self._sites = list({site(values): values for values in self._observed_sites}.values())
        self._deterministic = spec.simulator.deterministic
        noisy, by_hand = session.inputs.noisy, spec.simulator.kind == "manual"
        asked = self._spec.realisations or self._spec.replications
        self._replications = asked or (NOISY_REPLICATIONS if noisy and not by_hand else 1)
        self._unsure = self._deterministic is None and not (noisy or by_hand or asked)
        self._frames: list[pd.DataFrame] = []
        self._done = 0
        first = len(self._sites) * self._replications + _PROBES * self._unsure
        self.first_runs = [] if spec.simulator.table else self._runs(0, first)
        """The runs that are needed whatever the design finds."""

    def verdict(self, design: pd.DataFrame) -> dict[str, Any]:
        session = self._session
        simulated = session.inputs.table if session.inputs.table is not None else self._simulate()
        settings = session.spec.model_dump_json(
            include={"validation", "factors", "seed", "simulator", "units"}
        )
        key = content_key(session.data_key, session.inputs.observations_hash, settings, code_key())
        name = f"verdicts/{key}.json"
        session.show(stage="verdict")
        validate(session, self, simulated, design, name, key=key, stale=session.store.read(name) is None)
        result: dict[str, Any] = session.store.read(name)
        return result

    def judge(self, simulated: pd.DataFrame, design: pd.DataFrame) -> dict[str, Any]:
        from dfk_core.validation import validate

        session, spec = self._session, self._spec
        responses = [name for name in session.spec.responses if name in self._observed]
        columns = [*self._names, *responses]
        observed, doubt = self._observed, None
        if session.inputs.table is None:
            ran = {site({n: row[n] for n in self._names}) for row in simulated.to_dict("records")}
            observed = observed[[site(values) in ran for values in self._observed_sites]]
            doubt = self._doubt(len(self._observed) - len(observed), self._done - len(simulated))
            simulated = self._whole(simulated, columns) if spec.realisations else simulated[columns]
        result = validate(
            observed,
            simulated,
            self._names,
            [name for name in responses if observed[name].notna().any()],
            spec.tolerance,
            spec.alpha,
            session.spec.seed,
            noise_sd=spec.noise_sd,
            units=session.spec.units,
            space=session.campaign.space,
            deterministic=self._deterministic,
            design_runs=None if session.inputs.table is not None else design[columns],
        ).to_dict()
        if doubt:
            result["warnings"].append(doubt)
        if len(observed) < len(self._observed):
            # A model cannot be called valid where it gives no answer.
            for verdict in (result, *result["responses"].values()):
                if verdict["verdict"] == "valid":
                    verdict.update(verdict="inconclusive", reason=f"It agrees where it ran. {doubt}")
        return result

    def _whole(self, runs: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        """The realisations that have a value at every site, numbered as `validate` expects."""
        sizes = runs.groupby("replication")["replication"].transform("size")
        whole = runs[sizes == runs.groupby(self._names or (lambda _: 0)).ngroups]
        if whole["replication"].nunique() < 3:
            raise InfrastructureError(
                "Fewer than 3 realisations succeeded at every observed site. Mend the simulator, or try "
                "again with --retry-failed."
            )
        return whole[columns].assign(realisation=whole["replication"])

    def _doubt(self, unjudged: int, failed: int) -> str | None:
        if unjudged:
            return f"The simulator failed at the sites of {unjudged} observations, which are left out."
        if failed:
            return f"{failed} runs at the observed sites failed, which biases the verdict unless by chance."
        return None

    def _simulate(self) -> pd.DataFrame:
        sites = len(self._sites)
        ok = self._extend(len(self.first_runs))
        if self._unsure:
            responses = ok[self._session.spec.responses]
            if not self._varies(ok) and (responses % 1 == 0).all().any():
                ok = self._extend(sites + min(_PROBES_FOR_COUNTS, sites * (NOISY_REPLICATIONS - 1)))
            if self._varies(ok):
                self._deterministic = False
                ok = self._extend(sites * NOISY_REPLICATIONS)
            elif ok["replication"].any():
                self._deterministic = True
        return ok

    def _varies(self, runs: pd.DataFrame) -> bool:
        groups = runs.groupby(self._names or (lambda _: 0))[self._session.spec.responses]
        # Sums taken in another order differ by rounding, which is not noise.
        return bool((groups.max() - groups.min() > 1e-12 * groups.max().abs()).any().any())

    def _extend(self, total: int) -> pd.DataFrame:
        """Bring the runs up to `total`, and return all that succeeded."""
        session = self._session
        if total > self._done:
            session.show(most_runs=session.counts.total() + total - self._done)
            self._frames.append(session.obtain(self._runs(self._done, total), "observed sites"))
            self._done = total
        runs = pd.concat(self._frames, ignore_index=True)
        ok = runs[runs["status"] == "ok"]
        session.refuse_most_failures(len(runs) - len(ok), len(runs))
        return ok

    def _runs(self, start: int, stop: int) -> list[Run]:
        """Each site once, then each site again, and so on."""
        count, session = len(self._sites), self._session
        points = [Point(self._sites[i % count], i // count, 0) for i in range(start, stop)]
        whole = bool(self._spec.realisations)
        return list(make_runs(points, "validation", session.fingerprint, session.spec.seed, whole))


@step("validate")
def validate(
    session: Session, sites: SiteRuns, simulated: pd.DataFrame, design: pd.DataFrame, name: str
) -> str:
    """Compare the observations with the simulator."""
    session.store.write(name, sites.judge(simulated, design))
    return name
