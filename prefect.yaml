# Scheduled deployments. docs/farms.md gives the commands that start the server, the pool and the worker.
# Paths are relative to the folder in which `prefect deploy` is run.
name: dfk-pipeline

deployments:
  - name: nightly-validation
    description: Runs or resumes the campaign with today's model and observations.
    entrypoint: flows.campaign.run_campaign
    parameters:
      campaign: data/availability/campaign.yaml
      out: results/availability
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: dfk

  - name: nightly-check
    description: Says whether the model has changed since the baseline campaign.
    entrypoint: flows.check.flow.check_campaign
    parameters:
      campaign: data/availability/campaign.yaml
      baseline: results/baseline   # dfk run data/availability --out results/baseline
      out: results/check
    schedules:
      - cron: "0 4 * * *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: dfk
