"""Improving a decoder on EEG that has no labels."""
