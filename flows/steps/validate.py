"""Validate: run the simulator at the observed sites, and compare it with the observations."""

from typing import Any

import pandas as pd

from dfk_core.errors import InfrastructureError
from dfk_core.tables import write_table
from flows.runtime.session import CampaignSession, Session
from flows.runtime.tasks import stored_task
from flows.steps.collect import collect
from flows.steps.dispatch import dispatch
from flows.store.identity import code_key, content_key
from flows.store.runs import Point, Run, make_runs, site

NOISY_REPLICATIONS = 39  # An observation then has 40 possible ranks, so each tail holds 2.5%.

# Repeats that must all agree before a simulator that takes no seed is held to be deterministic.
# Counts often agree by chance, so they need more.
_PROBES, _PROBES_FOR_COUNTS = 3, 39

# What a campaign's result repeats, for each response, from the validation's.
_DETAILS = ("verdict", "p_value", "reason", "bias", "detectable_bias", "area_metric", "worst_region")
_TESTS = ("rank_ks", "raw_ks", "augmented_ks")


def validate(session: CampaignSession) -> None:
    """Give the campaign its verdict, if it names observations."""
    if session.inputs.observed is None:
        return
    validation = ObservedSites(session).verdict(session.design.successes)
    for warning in validation["warnings"]:
        session.warn(warning)
    _write_next_sites(session, validation["next_sites"])
    for name, judged in validation["responses"].items():
        details = {key: judged[key] for key in _DETAILS}
        for test in filter(judged.get, _TESTS):
            details[test] = {key: judged[test][key] for key in ("statistic", "p_value")}
        session.responses[name].update(details)
    session.record(
        validation=validation, **{key: validation[key] for key in ("verdict", "p_value", "reason")}
    )


def first_validation_runs(session: Session) -> list[Run]:
    """The runs that `validate` will need whatever the design finds, so that workers may start on them."""
    return [] if session.inputs.observed is None else ObservedSites(session).first_runs


def _write_next_sites(session: Session, sites: list[dict[str, Any]]) -> None:
    path = session.folder / "next-sites.csv"
    if path.exists():
        session.store.keep_copy(path)
        path.unlink()
    if sites:
        write_table(pd.DataFrame(sites), path)


class ObservedSites:
    """The simulator's runs at the sites of the observations."""

    def __init__(self, session: Session) -> None:
        observed = session.inputs.observed
        assert observed is not None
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
        session.show(stage="verdict")
        return _validate(session, self, simulated, design, key=key)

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
            needed = self._runs(self._done, total)
            dispatch(session, needed, "observed sites")
            self._frames.append(collect(session, needed))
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


@stored_task("validate", "verdicts")
def _validate(
    session: Session, sites: ObservedSites, simulated: pd.DataFrame, design: pd.DataFrame
) -> dict[str, Any]:
    """Compare the observations with the simulator."""
    return sites.judge(simulated, design)
