import hashlib
import html
import re

import numpy as np
import pandas as pd
import pytest

from dfk_core import validate
from flows.report import difference_plots, write_validation_report
from flows.report.axes import Scales

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def judged(factors=("x",), count=16, bias=0.0, noise=0.1, tolerance=None, truth=None, response="y", **more):
    random = np.random.default_rng(3)
    sites = pd.DataFrame(random.random((count, len(factors))), columns=list(factors))
    level = truth(sites) if truth else 10 + 3 * sites.sum(axis=1)
    observed = sites.assign(**{response: level + bias + noise * random.standard_normal(count)})
    simulated = sites.assign(**{response: level})
    return validate(
        observed, simulated, list(factors), response, tolerance, deterministic=True, **more
    ).to_dict()


def text_of(path):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", path.read_text().partition("<main>")[2])).split())


@pytest.mark.parametrize(
    ("word", "case"),
    [
        ("Valid", {"tolerance": 1}),
        ("Invalid", {"factors": "ab", "bias": 2, "tolerance": "2%"}),
        ("Inconclusive", {"factors": "abcdefgh", "bias": 0.2, "tolerance": 0.2}),
        ("Not rejected", {"factors": ""}),
        ("Valid", {"noise": 1e-4, "tolerance": "1%", "truth": lambda sites: 10 ** (7 * sites.x)}),
        ("Not rejected", {"noise": 0, "truth": lambda sites: 0 * sites.x}),
        ("Inconclusive", {"count": 1, "tolerance": 1}),
    ],
    ids=["one factor", "two", "eight", "none", "seven decades", "all zeros", "one measurement"],
)
def test_the_verdict_and_its_reason_come_first(tmp_path, word, case):
    result = judged(**case)
    text = text_of(write_validation_report(result, tmp_path / "report.html"))
    assert text.partition(" UTC The model of y ")[2].startswith(word)
    assert 0 < text.index(result["reason"]) < text.index("Measured against simulated")
    assert not re.search(r"\b(nan|None|inf|mathdefault)\b", text)
    assert ("settle the verdict soonest" in text) == bool(result["next_sites"] and result["factors"])


@pytest.mark.parametrize(("factors", "tolerance"), [("x", 0.5), ("x", "4%"), ("ab", 0.5), ("ab", "4%")])
@pytest.mark.parametrize(("bias", "verdict"), [(0, "valid"), (0.48, "inconclusive"), (2, "invalid")])
def test_the_band_as_drawn_gives_the_verdict(factors, tolerance, bias, verdict):
    detail = judged(factors, bias=bias, tolerance=tolerance)["responses"]["y"]
    axes = difference_plots.band("y", detail, Scales()).axes[0]
    limit = next(line for line in axes.lines if line.get_label() == "tolerance").get_ydata().max()
    edges = axes.collections[0].get_paths()[0].vertices[:, 1]
    drawn = "valid" if np.abs(edges).max() <= limit else "invalid" if edges.min() > limit else "inconclusive"
    assert drawn == detail["verdict"] == verdict
    assert limit == float(str(tolerance).rstrip("%"))


def test_in_a_browser_names_stay_text_and_nothing_is_fetched(tmp_path, opened):
    factor, response, note = (
        "</text><img src=a.png>",
        "$\\frac_{$ 温度 {{7*7}}",
        "<script>document.title=1</script>\x1b",
    )
    (source := tmp_path / "<i>seen.csv").write_text("x,y\n")
    result = judged([factor, "b"], bias=1, response=response)
    path = write_validation_report(
        result, tmp_path / "report.html", sources={"Observed": source}, notes=[note]
    )
    with opened(path) as page:
        assert page.locator("img, script, i").count() == 0
        assert page.locator("h1").inner_text() == f"The model of {response}"
        assert page.locator("aside li").first.inner_text() == note.replace("\x1b", "?")
        assert factor in page.locator("svg text").all_text_contents()
        assert hashlib.sha256(b"x,y\n").hexdigest() in page.inner_text("main")


def test_the_browser_test_notices_a_fetch(tmp_path, opened):
    (path := tmp_path / "page.html").write_text('<img src="missing.png">')
    with pytest.raises(AssertionError, match="logged or requested"), opened(path):
        pass


def test_the_command_writes_it(tmp_path, dfk):
    (tmp_path / "seen.csv").write_text("x;y\n1;2,1\n2;3,9\n3;6,1\n4;NA\n5;9,9\n")
    (tmp_path / "runs.csv").write_text("x,y\n1,2\n2,4\n3,6\n4,8\n5,10\n")
    arguments = ["--observed", "seen.csv", "--simulated", "runs.csv", "--response", "y", "--report", "r.html"]
    assert dfk("validate", *arguments, cwd=tmp_path).returncode == 0
    assert "'y' has no value in 1 of 5 rows" in text_of(tmp_path / "r.html")
