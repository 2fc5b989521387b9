"""Strategies: optimal policies, simple rules, and what following them leads to."""
