"""Runs that depend on each other give no result, and the message names the key that cures it."""

import pytest

from dfk_core.errors import InfrastructureError

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_report")]
AUDITED = {"python": "model.py:simulate", "audit": True}


def test_a_sound_model_costs_three_repeats_once(project, run_campaign):
    result = run_campaign(project.set(simulator=AUDITED).file)
    assert (result.new_runs, len(project.calls()), result.warnings) == (16, 19, [])
    assert run_campaign(project.observe(replications=1).file).new_runs == 8
    assert len(project.calls()) == 27


def test_a_finished_campaign_is_not_audited(project, run_campaign):
    run_campaign(project.file)
    run_campaign(project.set(simulator=AUDITED).file)
    assert len(project.calls()) == 16


def test_state_in_a_library_is_found_and_isolation_cures_it(project, run_campaign):
    project.model("os.environ['N'] = os.environ.get('N', '') + 'x'; y = a + len(os.environ['N'])")
    project.set(simulator=AUDITED, stop={"max_runs": 400})
    for _ in range(2):
        with pytest.raises(InfrastructureError, match=r"keeps state.*isolate: true"):
            run_campaign(project.file)
        assert len(project.calls()) < 200
    run_campaign(project.set(simulator=AUDITED | {"isolate": True}, stop={"max_runs": 8}).file)
    assert project.runs()["y"].to_numpy() == pytest.approx(project.runs()["a"] + 1)


@pytest.mark.parametrize("execution", [{"workers": 4}, {"dask": "local", "workers": 2}])
def test_a_shared_scratch_file_is_found_and_one_run_at_a_time_cures_it(project, run_campaign, execution):
    project.model(
        "open('scratch', 'w').write(repr(a)); time.sleep(0.05); y = float(open('scratch').read() or a)"
    )
    project.set(simulator=AUDITED, execution=execution, stop={"max_runs": 8})
    with pytest.raises(InfrastructureError, match=r"at the same time.*max_concurrent: 1"):
        run_campaign(project.file)
    result = run_campaign(project.set(simulator=AUDITED | {"max_concurrent": 1}, execution=None).file)
    assert result.new_runs == 8 and list(project.runs()["y"]) == list(project.runs()["a"])


def test_noise_that_no_seed_sets_is_no_fault(project, run_campaign):
    result = run_campaign(project.model("y += random.SystemRandom().random()").set(simulator=AUDITED).file)
    assert result.state == "finished" and len(project.calls()) == 18
    assert "deterministic: false" in result.warnings[0]
