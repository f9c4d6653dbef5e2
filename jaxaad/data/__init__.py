"""Trials and corpora, and where they come from."""
