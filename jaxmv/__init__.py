"""Dynamic mean-variance frontiers for long-horizon investing, on JAX."""
