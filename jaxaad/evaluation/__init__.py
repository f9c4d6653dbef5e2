"""From held-out predictions to scores, controls and statistics."""
