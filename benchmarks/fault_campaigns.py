"""The campaigns that faults.py interrupts. Each model logs the start of each run, and takes a moment."""

import math
import random
import shutil
from dataclasses import dataclass
from pathlib import Path

import yaml

WORKERS = 3

_MODEL = """
import math, random, time

def simulate({arguments}, seed):
    with open("started.log", "a") as log:
        log.write(f"{{({arguments}, seed)}}\\n")
    rng = random.Random(seed)
    time.sleep(rng.uniform(0, 0.15))
    return {answer}
"""
_PROGRAM = """#!/bin/sh
echo "$@" >> ../../../started.log
sleep 0.0$(($3 % 10))
awk -v a=$1 -v b=$2 'BEGIN {
    print "t,y"; for (t = 0; t <= 4; t += 0.1 + b / 20) print t "," b + exp(-(0.5 + a) * t) }' > out.csv
"""
_UNIT = {"low": 0, "high": 1}
_TIMES = [step / 4 for step in range(15)]


@dataclass(frozen=True)
class Campaign:
    title: str
    keys: dict
    """The campaign file's keys, apart from those that all have."""
    files: dict[str, str]

    def write(self, folder: Path) -> Path:
        common = {
            "factors": {"a": _UNIT, "b": _UNIT},
            "responses": ["y"],
            "simulator": {"python": "model.py:simulate", "retries": 0},
            "validation": {"observations": "seen.csv"},
            "execution": {"workers": WORKERS},
        }
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for name, text in {**self.files, "campaign.yaml": yaml.safe_dump(common | self.keys)}.items():
            (folder / name).write_text(text)
            (folder / name).chmod(0o755)
        return folder


def _measured(header: str, sites: list[tuple], truth) -> str:
    rng = random.Random(0)
    rows = [",".join(map(str, [*site, truth(*site) + rng.gauss(0, 0.02)])) for site in sites]
    return "\n".join([header, *rows]) + "\n"


_NUMBER_FILES = {
    "model.py": _MODEL.format(arguments="a, b", answer="math.sin(3 * a) + b + rng.gauss(0, 0.05)"),
    "seen.csv": "a,b,y\n0.1,0.2,0.52\n0.4,0.9,1.8\n0.7,0.5,1.39\n0.9,0.1,0.5\n",
}
_NUMBER_KEYS = {
    "stop": {"max_runs": 48, "cv_improvement": 5},
    "validation": {"observations": "seen.csv", "replications": 5},
}
_DECAY = _measured(
    "a,b,t,y",
    [(a, b, t) for a, b in [(0.2, 0.7), (0.8, 0.3)] for t in _TIMES],
    lambda a, b, t: b + math.exp(-(0.5 + a) * t),
)
_DECAY_MODEL = _MODEL.format(
    arguments="a, b",
    answer="{'t': (t := [i / 8 for i in range(33)]), 'y': [b + math.exp(-(0.5 + a) * s) for s in t], "
    "'end': b + math.exp(-2 - 4 * a)}",
)

NUMBERS = Campaign("a noisy number", _NUMBER_KEYS, _NUMBER_FILES)
ON_DASK = Campaign(
    "a curve beside a number, on Dask",
    {
        "index": "t",
        "responses": ["y", "end"],
        "stop": {"max_runs": 24},
        "execution": {"workers": 2, "dask": "local"},
    },
    {"model.py": _DECAY_MODEL, "seen.csv": _DECAY},
)
CURVES = Campaign(
    "a curve from a program",
    {
        "index": "t",
        "simulator": {"command": ["./solver", "{a}", "{b}", "{seed}"], "output": "out.csv", "retries": 0},
        "stop": {"max_runs": 24},
    },
    {"solver": _PROGRAM, "seen.csv": _DECAY},
)
CALIBRATION = Campaign(
    "a calibration on numbers",
    {"factors": {"a": _UNIT}, "parameters": {"b": _UNIT}, "calibration": {"max_runs": 40, "holdout": "25%"}},
    {
        "model.py": _MODEL.format(arguments="a, b", answer="math.sin(3 * a) + b * (1 + a)"),
        "seen.csv": _measured(
            "a,y", [(step / 7,) for step in range(8)] * 2, lambda a: math.sin(3 * a) + 0.4 * (1 + a)
        ),
    },
)
CURVE_CALIBRATION = Campaign(
    "a calibration on a curve",
    {"index": "t", "factors": {}, "parameters": {"a": _UNIT, "b": _UNIT}, "calibration": {"max_runs": 30}},
    {
        "model.py": _DECAY_MODEL,
        "seen.csv": _measured("t,y", [(step / 8,) for step in range(32)], lambda t: 0.3 + math.exp(-1.1 * t)),
    },
)
