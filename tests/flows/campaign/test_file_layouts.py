"""However declared files are laid out, each run sees them all, and no campaign changes an original."""

import os
import random
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
import yaml

from dfk_core.errors import InputError

LAYOUTS = 20
ROOTS = ("home/inputs", "meshes", "far away/meshes")
FOLDERS = ("", "fine", "rough", "fine/part")
OWN_NAMES = ("deck", "stdout.log", "out.txt", "params.in")  # A run writes files of these names itself.
NAMES = ("mesh.dat", "mesh.dat", "mesh.dat", "my table.csv", *OWN_NAMES)
LARGE = 2**20 + 1

# Each file starts with a power of two, and the answer is the sum of those that are found. Then the program
# spoils all that it can reach from its folder or its arguments, through links too.
VANDAL = """#!/bin/sh
sum=$(find -L . -type f ! -name deck ! -name 'std*.log' ! -name params.in -exec head -qn1 {} + |
    sort -u | awk '{ sum += $1 } END { print sum + 0 }')
find -L . "$1" -type f -exec sh -c 'for f; do chmod 600 "$f"; echo spoilt > "$f"; done' sh {} +
find -L . -name 'my table.csv' -exec rm -f {} +
echo $sum > out.txt
"""


def lay_out(top, rng):
    """Write files, links to them and a link to a folder. Returns their paths."""
    paths = []
    for number in range(rng.randint(3, 9)):
        path = top / rng.choice(ROOTS) / rng.choice(FOLDERS) / rng.choice(NAMES)
        if path in paths:
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        form = rng.choice(["small", "large", "read-only", "link", "relative link", "hard link"])
        if paths and form == "hard link":
            path.hardlink_to(rng.choice(paths).resolve())
        elif paths and form.endswith("link"):
            target = rng.choice(paths)
            path.symlink_to(target if form == "link" else os.path.relpath(target, path.parent))
        else:
            path.write_text(f"{2**number}\n" + "x" * LARGE * (form == "large"))
            path.chmod(0o444 if form == "read-only" else 0o644)
        paths.append(path)
    if rng.random() < 0.4:
        (rng.choice(paths).parent / "linked").symlink_to(rng.choice(paths).parent)
    return paths


def declare(top, paths, rng):
    """A simulator block, and the files among `paths` that it names."""
    home = top / "home"
    patterns = []
    named = set()
    for path in rng.sample(paths, rng.randint(1, len(paths))):
        folder = rng.choice([f for f in path.parents if f.is_relative_to(top) and f not in (top, home)])
        pattern = rng.choice([path, folder, folder / "*", folder / "**" / path.name])
        patterns.append(str(pattern) if rng.random() < 0.3 else os.path.relpath(pattern, home))
        named.add(path)
    argument = os.path.relpath(rng.choice(paths), home)
    kind = rng.choice(
        [
            {"command": ["./vandal", argument, "{a}"], "output": "out.txt"},
            {"dakota": ["./vandal", argument], "results_file": "out.txt"},
        ]
    )
    keep = rng.choice(["all", "failed"])
    return kind | {"files": patterns, "templates": {"deck": "deck.tmpl"}, "keep": keep}, named


def snapshot(top):
    found = {}
    for folder, folders, files in os.walk(top):
        folders[:] = set(folders) - {"results"}
        for path in (Path(folder, name) for name in (*folders, *files)):
            status = path.lstat()
            content = (path.read_bytes(), status.st_mtime_ns) if path.is_file() else None
            found[path] = (status.st_mode, status.st_ino, content)
    return found


@pytest.mark.parametrize("farm", ["local", "dask"])
def test_every_original_is_unchanged_after_a_campaign(tmp_path, run_campaign, cluster, farm):
    execution = {"dask": cluster()[0]} if farm == "dask" else {"workers": 2}
    ends = Counter()
    for seed in range(LAYOUTS):
        rng = random.Random(f"{farm} {seed}")
        top = tmp_path / str(seed)
        home = top / "home"
        home.mkdir(parents=True)
        simulator, named = declare(top, lay_out(top, rng), rng)
        campaign = {"factors": {"a": {"low": 0, "high": 1}}, "responses": ["y"], "stop": {"max_runs": 2}}
        (home / "campaign.yaml").write_text(
            yaml.safe_dump(campaign | {"simulator": simulator, "execution": execution})
        )
        (home / "deck.tmpl").write_text("{a}\n")
        (home / "vandal").write_text(VANDAL)
        (home / "vandal").chmod(0o755)
        before = snapshot(top)
        try:
            run_campaign(home)
        except InputError as error:
            assert "would both need the name" in str(error), seed
            ends["refused"] += 1
        else:
            wanted = sum({int(path.read_text().split()[0]) for path in named if path.name not in OWN_NAMES})
            found = pd.read_parquet(home / "results" / "runs")["y"].astype(int)
            assert list(found & wanted) == [wanted, wanted], seed
            ends["ran"] += 1
        assert snapshot(top) == before, seed
    assert ends["ran"] >= LAYOUTS / 2
