"""The compiled sweeps and factorisations."""
