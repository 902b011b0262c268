"""The simulator's runs at the sites of the observations, added in stages."""

from collections.abc import Iterator

import pandas as pd

from dfk_core.curves import Curve
from flows.runtime.session import Session
from flows.steps.collect import collect
from flows.steps.dispatch import dispatch
from flows.store.runs import Point, Run, make_runs, site

# Replications of a noisy simulator at each site. An observation then has 10, 20 or 40 possible ranks.
STAGES = (9, 19, 39)

# Repeats that must all agree before a simulator that takes no seed is held to be deterministic.
# Counts often agree by chance, so they need more.
_PROBES, _PROBES_FOR_COUNTS = 3, 39
# Sums taken in another order differ by rounding, which is not noise.
_ROUNDING = 1e-12


class SiteRuns:
    """Runs at the observed sites.

    Attributes
    ----------
    first : list of Run
        The runs that are needed whatever the design and the verdict find.
    deterministic : bool or None
        Whether the simulator is free of noise, as the campaign says or the runs have shown.
    """

    def __init__(self, session: Session) -> None:
        observed, spec = session.inputs.observed, session.spec
        assert observed is not None and spec.validation
        self._session = session
        self._names = session.campaign.space.names
        rows = observed[self._names].drop_duplicates().to_dict("records") if self._names else [{}]
        self._sites = list({site(values): values for values in rows}.values())
        self._whole_fields = bool(spec.validation.realisations)
        self.deterministic = spec.simulator.deterministic

        asked = spec.validation.realisations or spec.validation.replications
        free_to_choose = not asked and spec.simulator.kind != "manual"
        self._staged = free_to_choose and session.inputs.noisy
        self._must_probe = free_to_choose and not session.inputs.noisy and self.deterministic is None
        self._frames: list[pd.DataFrame] = []
        self._done = 0
        replications = STAGES[0] if self._staged else asked or 1
        count = len(self._sites) * replications + _PROBES * self._must_probe
        self.first = [] if spec.simulator.table else self._runs(0, count)

    def stages(self) -> Iterator[pd.DataFrame]:
        """Yield all the runs so far, failed ones too. A stage is run only when it is asked for."""
        runs = self._extend(len(self.first))
        if self._must_probe:
            runs = self._probe(runs)
        if not self._staged:
            yield runs
            return
        for replications in STAGES:
            yield self._extend(len(self._sites) * replications)

    def next_stage_is_stored(self) -> bool:
        """Whether the folder already holds a later stage, which it would be a waste to leave out."""
        later = [len(self._sites) * count for count in STAGES if len(self._sites) * count > self._done]
        return bool(self._staged and later) and not self._session.source.lacks(
            self._runs(self._done, later[0])
        )

    def _probe(self, runs: pd.DataFrame) -> pd.DataFrame:
        """Find out whether a simulator that takes no seed is noisy."""
        ok = runs[runs["status"] == "ok"]
        numbers = ok[self._session.spec.responses].select_dtypes("number")
        if not self._varies(ok) and (numbers % 1 == 0).all().any():
            sites = len(self._sites)
            runs = self._extend(sites + min(_PROBES_FOR_COUNTS, sites * (STAGES[-1] - 1)))
            ok = runs[runs["status"] == "ok"]
        if self._varies(ok):
            self.deterministic = False
            self._staged = True
        elif ok["replication"].any():
            self.deterministic = True
        return runs

    def _varies(self, runs: pd.DataFrame) -> bool:
        for _, repeats in runs.groupby(self._names or (lambda _: 0)):
            for name in self._session.spec.responses:
                first, *others = repeats[name]
                if any(_differ(first, other) for other in others):
                    return True
        return False

    def _extend(self, total: int) -> pd.DataFrame:
        """Bring the runs up to `total`, and return them all."""
        session = self._session
        if total > self._done:
            session.show(most_runs=session.counts.total() + total - self._done)
            needed = self._runs(self._done, total)
            dispatch(session, needed, "observed sites")
            self._frames.append(collect(session, needed))
            self._done = total
        runs = pd.concat(self._frames, ignore_index=True)
        session.refuse_most_failures(int((runs["status"] != "ok").sum()), len(runs))
        return runs

    def _runs(self, start: int, stop: int) -> list[Run]:
        """Each site once, then each site again, and so on."""
        count, session = len(self._sites), self._session
        points = [Point(self._sites[i % count], i // count, 0) for i in range(start, stop)]
        return list(
            make_runs(points, "validation", session.fingerprint, session.spec.seed, self._whole_fields)
        )


def _differ(one: float | Curve, other: float | Curve) -> bool:
    if isinstance(one, Curve) and isinstance(other, Curve):
        if len(one) != len(other):
            return True
        return bool(abs(one.values - other.values).max() > _ROUNDING * abs(one.values).max())
    assert not isinstance(one, Curve) and not isinstance(other, Curve)
    return abs(one - other) > _ROUNDING * max(abs(one), abs(other))
