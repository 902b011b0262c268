import json
import shutil
from xml.etree import ElementTree

import pytest
from prefect.settings import temporary_settings

from dfk_core.errors import InputError
from flows import check_campaign
from flows.check.result import CheckResult, junit
from flows.testing import assert_unchanged, assert_valid

pytestmark = pytest.mark.usefixtures("blank_report")


@pytest.fixture(autouse=True)
def _on_the_server(server):
    with temporary_settings(server):
        yield


def test_slower_repairs_fail_the_availability_model_by_region(root, tmp_path, run_campaign, dfk, server):
    campaign = shutil.copytree(root / "data" / "availability", tmp_path / "fleet") / "campaign.yaml"
    campaign.write_text(campaign.read_text().partition("validation:")[0])
    baseline, xml, summary = tmp_path / "baseline", tmp_path / "check.xml", tmp_path / "check.md"
    run_campaign(campaign, baseline)
    assert_unchanged(campaign, baseline)

    campaign.write_text(campaign.read_text().replace("# constants:", "constants:"))
    files = ["--junit", xml, "--markdown", summary, "--report", tmp_path / "check.html"]
    done = dfk("check", campaign, "--baseline", baseline, "--json", *files, env=server)
    result = json.loads(done.stdout)
    assert (done.returncode, result["verdict"]) == (1, "changed")
    detail = result["responses"]["vehicles_available"]
    assert detail["size"] < 0 and {"breakdown_rate", "repair_scale"} & set(detail["region"]["bounds"])
    assert ElementTree.parse(xml).find("testsuite/testcase/failure").get("message") == detail["reason"]
    assert "| vehicles\\_available | changed |" in summary.read_text() and (tmp_path / "check.html").exists()
    assert dfk("status", tmp_path / "fleet" / "check").returncode == 1


def test_a_check_never_answers_from_an_earlier_run(project, run_campaign):
    project.write("offset", "0").model("y += float(open('offset').read())")
    run_campaign(project.file)
    assert check_campaign(project.file, project.out).new_runs == 16
    assert sorted(project.calls()[16:]) == sorted(project.calls()[:16])
    project.write("offset", "0.5")  # Not declared, so no fingerprint can see it.
    with pytest.raises(AssertionError, match="changed"):
        assert_unchanged(project.file, project.out)
    within = check_campaign(project.file, project.out, tolerance=1, reuse=True)
    assert (within.verdict, within.new_runs) == ("unchanged", 0)
    project.model("y += 5")
    edited = check_campaign(project.file, project.out, tolerance=1, reuse=True)
    assert (edited.verdict, edited.changed_files) == ("changed", ["model.py"])


@pytest.mark.parametrize(
    ("edit", "verdict"),
    [
        ("y += random.Random(seed + 1).gauss(0, 0.05) - random.Random(seed).gauss(0, 0.05)", "unchanged"),
        ("if a < 0.1: raise ValueError", "changed"),
        ("if a < 1 / 16: time.sleep(60)", "inconclusive"),
    ],
)
def test_other_draws_pass_but_new_failures_do_not(project, run_campaign, edit, verdict):
    run_campaign(project.set(simulator={"python": "model.py:simulate", "timeout": 2, "retries": 0}).file)
    assert check_campaign(project.model(edit).file, project.out).verdict == verdict


def test_replications_are_added_within_the_budget_and_then_a_baseline_is_asked_for(project, run_campaign):
    run_campaign(project.file)
    project.model("y += random.Random(seed + 1).gauss(0, 0.05) - random.Random(seed).gauss(0, 0.05)")
    plain = check_campaign(project.file, project.out, tolerance=1)
    assert (plain.verdict, plain.runs) == ("unchanged", 16)

    narrow = 0.9 * max(map(abs, plain.responses["y"]["interval"]))
    before = len(project.calls())
    replicated = check_campaign(project.file, project.out, tolerance=narrow, max_runs=70)
    seeds = project.calls()[before:]
    assert replicated.runs in (32, 64) and len(set(seeds)) == len(seeds) == replicated.runs
    assert replicated.verdict == "unchanged" or replicated.runs == 64
    assert "further replications, in a budget of 70" in replicated.summary()

    hopeless = check_campaign(project.file, project.out, tolerance=0.005)
    needed = hopeless.responses["y"]["runs_needed"]
    assert (hopeless.verdict, hopeless.runs) == ("inconclusive", 16)
    assert needed > 64 and f"make a baseline of {needed:,} runs" in hopeless.summary()
    with pytest.raises(InputError, match="all 16 of the baseline's runs"):
        check_campaign(project.file, project.out, max_runs=8)


def test_a_check_leaves_its_baseline_alone_and_refuses_a_wrong_one(project, run_campaign, dfk):
    run_campaign(project.observe(bias=1, replications=3).file)
    with pytest.raises(AssertionError, match="invalid"):
        assert_valid(project.file)
    with pytest.raises(InputError, match="holds a campaign, which a check would replace"):
        check_campaign(project.file, project.out, project.out)
    project.set(factors={"a": {"low": 0, "high": 1}})
    done = dfk("check", project.file, "--baseline", project.out, "--junit", project.folder / "check.xml")
    assert done.returncode == 2 and "The baseline's factors are a, b" in done.stderr
    assert ElementTree.parse(project.folder / "check.xml").find("testsuite").get("errors") == "1"


def test_names_stay_text_in_xml_and_markdown(tmp_path):
    name = "<b>a|b</b> [x](y) \x1b"
    result = CheckResult(
        name, tmp_path, tmp_path, "changed", "", responses={name: {"verdict": "changed", "reason": name}}
    )
    case = ElementTree.fromstring(junit(name, result.cases())).find("testsuite/testcase")
    assert case.get("name") == name.replace("\x1b", "?")
    assert r"| \<b\>a\|b\</b\> \[x\](y) ? | changed |" in result.markdown()
