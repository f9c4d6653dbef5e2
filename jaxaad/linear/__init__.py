"""The models that are fitted in closed form: ridge, the forward TRF, CCA and `auto`."""
