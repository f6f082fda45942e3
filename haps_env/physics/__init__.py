"""The model's formulas, as pure functions with leading batch axes."""
