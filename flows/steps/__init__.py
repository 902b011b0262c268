"""The steps of a campaign, each a Prefect task in a file of its own. `flows.campaign` puts them in order."""
