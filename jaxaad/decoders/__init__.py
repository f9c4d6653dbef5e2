"""Trained decoders: predicting, saving and loading."""
