import html
import re

import numpy as np
import pandas as pd
import pytest

from dfk_core.validation import compare
from flows.report import write_check_report

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.mark.parametrize(
    ("shift", "noise", "tolerance", "word"),
    [(0, 0, None, "Unchanged"), (2, 0.1, None, "Changed"), (0.5, 0.2, 0.5, "Inconclusive")],
)
def test_each_verdict(tmp_path, shift, noise, tolerance, word):
    random = np.random.default_rng(0)
    sites = pd.DataFrame({"load": random.random(60), "steel": ["mild", "hard"] * 30})
    before = sites.assign(y=3 * sites.load + noise * random.standard_normal(60))
    after = sites.assign(y=3 * sites.load + shift * (sites.load > 0.5) + noise * random.standard_normal(60))
    result = compare(before, after, ["load", "steel"], "y", tolerance).to_dict()
    page = html.unescape(write_check_report(result, tmp_path / "report.html").read_text())
    assert re.search(r'class="word">([^<]*)', page)[1] == word
    assert result["reason"] in page
    assert ("Where it differs" in page) == bool(shift)
