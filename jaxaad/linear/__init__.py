"""Least squares on lagged EEG, without a lag matrix."""
