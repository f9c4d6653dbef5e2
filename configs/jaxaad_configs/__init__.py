"""One TOML file for each published experiment. `jaxaad configs` lists them."""
