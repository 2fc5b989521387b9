"""Frontier queries: refinement, status, sensitivities, and batches over devices."""
