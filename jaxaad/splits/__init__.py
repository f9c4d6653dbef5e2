"""Folds, the detection of shared audio, and the leak audit."""
