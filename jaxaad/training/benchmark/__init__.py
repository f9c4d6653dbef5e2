"""What training costs, on random signals: timed on this machine, or estimated from the lowered programs."""
