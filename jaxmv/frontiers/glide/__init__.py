"""The search for the best glide path: decisions that depend on the date, and not on wealth.

Start at `search.py`. A path has a share in stock for each date, or a place on a menu of funds.
"""
