"""Channel estimators, which turn what the platform knows into a direction and its error."""
