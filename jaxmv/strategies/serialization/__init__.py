"""Policies as files. docs/policies.md gives the format."""
