"""Networks that extract the attended speech from a mixture, one to a file."""
