"""Campaigns as Prefect flows."""
