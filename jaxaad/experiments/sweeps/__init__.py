"""Many configs, each run as a job of its own."""
