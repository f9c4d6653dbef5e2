"""Cross-validation, its results, and the run folder."""
