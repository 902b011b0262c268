"""Where a campaign meets Prefect: its server, its tasks' cache, its states and its schedules."""
