"""The monotone integration scheme: pure JAX, no input or output."""
