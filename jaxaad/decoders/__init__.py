"""Trained decoders: predicting, tracking, streaming, extracting, exporting, saving and loading."""
