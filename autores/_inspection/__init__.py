"""Look at what a database holds: queries, the report, and the dashboard."""
