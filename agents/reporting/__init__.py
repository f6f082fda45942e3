"""Results as people see them: figures, the report's page, summaries and video."""
