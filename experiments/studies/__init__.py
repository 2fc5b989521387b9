"""Studies built on derivatives. Run one with `python -m experiments.studies.NAME`."""
