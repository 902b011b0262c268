"""What is needed to reproduce a result, and what has changed since the last one."""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from flows.config.from_python import TABLE_KEYS
from flows.config.inputs import Inputs
from flows.store.result import input_specs

_PACKAGES = ("dfk-pipeline", "prefect", "numpy", "scipy", "pandas", "pyarrow")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def provenance(inputs: Inputs) -> dict[str, Any]:
    return {
        "seed": inputs.campaign.spec.seed,
        "started": now(),
        "versions": versions(),
        "campaign_file": inputs.campaign.path.name if inputs.campaign.is_in_file else None,
        "simulator": inputs.simulator.fingerprint,
        "simulator_in_full": inputs.simulator.full_fingerprint,
        "simulator_files": dict(inputs.simulator.named_sources),
        "observations": inputs.observations_hash,
        "campaign": inputs.campaign.sha,
    }


def public_spec(inputs: Inputs) -> dict[str, Any]:
    """The campaign as stored. Results get passed around, and the environment may hold licence keys."""
    spec = inputs.campaign.spec.model_dump(mode="json")
    spec["simulator"]["env"] = dict.fromkeys(spec["simulator"]["env"], "...")
    for block in filter(lambda block: isinstance(block, dict), spec.values()):
        for key in set(TABLE_KEYS) & set(block):
            if isinstance(block[key], str):
                block[key] = inputs.campaign.document.name_tables(block[key])
    return spec


def changed_files(before: dict[str, Any], inputs: Inputs) -> list[str]:
    old, new = before.get("simulator_files", {}), dict(inputs.simulator.named_sources)
    return sorted(name for name in old | new if old.get(name) != new.get(name))


def invalidation(previous: dict[str, Any], inputs: Inputs) -> str | None:
    """A sentence, if the campaign has changed so that stored runs no longer serve it."""
    old, new = previous["campaign"], public_spec(inputs)

    def ranges(spec: dict[str, Any]) -> list[Any]:
        return [(name, {**factor, "unit": ""}) for name, factor in input_specs(spec).items()]

    if sorted(old["responses"]) != sorted(new["responses"]):
        what = "The responses have"
    elif previous["provenance"]["simulator"] != inputs.simulator.fingerprint:
        files = changed_files(previous["provenance"], inputs)
        what = f"The simulator ({', '.join(files[:5]) or 'its settings'}) has"
    elif old["seed"] != new["seed"]:
        what = "The seed has"
    elif ranges(old) != ranges(new) or any(new["design"].get(k) != v for k, v in old["design"].items()):
        return "The factors or the design have changed. Stored runs that it no longer needs go to archive/."
    else:
        return None
    return f"{what} changed, so the stored runs no longer apply. They are kept in archive/."
