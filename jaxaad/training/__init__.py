"""Fitting models to folds, running them on EEG, and keeping their weights."""
