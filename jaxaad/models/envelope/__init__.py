"""Networks that reconstruct the attended envelope, one to a file."""
