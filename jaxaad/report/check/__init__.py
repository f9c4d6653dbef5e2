"""The page of `jaxaad check`."""
