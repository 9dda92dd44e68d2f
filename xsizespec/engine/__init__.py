"""Setup, compiling, the driver, sweeps and the store. Nothing here is public."""
