"""Cross-validation, the run folder, and the fit of a final decoder."""
