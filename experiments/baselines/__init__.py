"""Rival methods that jaxmv is timed and checked against. None of them uses its solver."""
