"""The result tables and the frontier figure of Zhang and Dang (2023), reproduced."""
