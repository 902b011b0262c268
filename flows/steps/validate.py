"""Validate: run the simulator at the observed sites, and compare it with the observations."""

from typing import Any

import pandas as pd

from dfk_core.errors import InfrastructureError
from dfk_core.tables import write_table
from flows.identity import code_key, content_key
from flows.runtime.session import CampaignSession, Session
from flows.runtime.tasks import stored_task
from flows.steps.site_runs import SiteRuns
from flows.store.runs import Run

# What a campaign's result repeats, for each response, from the validation's.
_DETAILS = (
    "verdict",
    "p_value",
    "reason",
    "bias",
    "detectable_bias",
    "area_metric",
    "worst_region",
    "metrics",
)
_TESTS = ("rank_ks", "raw_ks", "augmented_ks")


def validate(session: CampaignSession) -> None:
    """Give the campaign its verdict, if it names observations. Replications stop once that is settled."""
    if session.inputs.observed is None:
        return
    if session.inputs.table is not None:
        validation = _verdict(session, session.inputs.table, session.spec.simulator.deterministic)
    else:
        sites = SiteRuns(session)
        for runs in sites.stages():
            validation = _verdict(session, runs, sites.deterministic)
            if validation["settled"] and not sites.next_stage_is_stored():
                break
    _count_looks(session, len(session.inputs.observed))
    record_verdict(session, validation)


def first_validation_runs(session: Session) -> list[Run]:
    """The runs that `validate` will need whatever the design finds, so that workers may start on them."""
    return [] if session.inputs.observed is None else SiteRuns(session).first


def record_verdict(session: CampaignSession, validation: dict[str, Any]) -> None:
    """Put the `to_dict()` of a validation into the campaign's result, and write next-sites.csv."""
    for warning in validation["warnings"]:
        session.warn(warning)
    _write_next_sites(session, validation["next_sites"])
    for name, judged in validation["responses"].items():
        details = {key: judged[key] for key in _DETAILS}
        # The K-S tests take readings as independent, which those along a curve are not.
        for test in filter(judged.get, () if judged.get("history") else _TESTS):
            details[test] = {key: judged[test][key] for key in ("statistic", "p_value")}
        session.responses[name].update(details)
    session.record(
        validation=validation, **{key: validation[key] for key in ("verdict", "p_value", "reason")}
    )


def _write_next_sites(session: Session, sites: list[dict[str, Any]]) -> None:
    path = session.folder / "next-sites.csv"
    if path.exists():
        session.store.keep_copy(path)
        path.unlink()
    if sites:
        write_table(pd.DataFrame(sites), path)


def _count_looks(session: Session, observations: int) -> None:
    """Warn if the campaign is judged again as its observations grow, and has not declared that."""
    assert session.spec.validation
    earlier = (session.store.read("looks.json") or {}).get("observations", [])
    looks = [*(count for count in earlier if count < observations), observations]
    session.store.write("looks.json", {"observations": looks})
    if len(looks) > 1 and not session.spec.validation.sequential:
        session.warn(
            f"This campaign has been judged {len(looks)} times as its observations grew from {looks[0]:,} to "
            f"{observations:,}. Each look is another chance of a wrong verdict. Set `sequential: true` under "
            "validation, and the error rates hold over all looks."
        )


def _verdict(session: CampaignSession, runs: pd.DataFrame, deterministic: bool | None) -> dict[str, Any]:
    settings = session.spec.model_dump_json(
        include={"validation", "factors", "index", "seed", "simulator", "units"}
    )
    key = content_key(session.data_key, session.inputs.observations_hash, settings, code_key())
    session.show(stage="verdict")
    return _validate(session, runs, deterministic, key=key)


@stored_task("validate", "verdicts")
def _validate(session: CampaignSession, runs: pd.DataFrame, deterministic: bool | None) -> dict[str, Any]:
    """Compare the observations with the simulator."""
    from dfk_core.validation import validate

    observed, spec, space = session.inputs.observed, session.spec, session.campaign.space
    assert observed is not None and spec.validation
    responses = [name for name in spec.responses if name in observed]
    design = None
    if session.inputs.table is None:
        columns = [*space.names, *responses]
        design = session.design.successes[columns]
        if spec.validation.realisations:
            runs = _whole_realisations(runs, space.names)
            columns.append("realisation")
        runs = runs[[*columns, "status"]]
    return validate(
        observed,
        runs,
        space.names,
        responses,
        seed=spec.seed,
        units=spec.units,
        space=space,
        deterministic=deterministic,
        design_runs=design,
        index=spec.index if spec.index in observed else None,
        **spec.validation.verdict_keywords(),
    ).to_dict()


def _whole_realisations(runs: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """The failed runs, and the realisations that have a value at every site where any has one."""
    failed, ok = runs[runs["status"] != "ok"], runs[runs["status"] == "ok"]
    sizes = ok.groupby("replication")["replication"].transform("size")
    whole = ok[sizes == ok.groupby(factors or (lambda _: 0)).ngroups]
    if whole["replication"].nunique() < 3:
        raise InfrastructureError(
            "Fewer than 3 realisations succeeded at every observed site. Mend the simulator, or try "
            "again with --retry-failed."
        )
    kept = pd.concat([whole, failed])
    return kept.assign(realisation=kept["replication"])
