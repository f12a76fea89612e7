"""Report tables about history and alerts, for the report page, files, the API and schedules."""
