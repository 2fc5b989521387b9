"""The solvers, in pure JAX: the holdings scheme, the wealth scheme, and what they share."""
