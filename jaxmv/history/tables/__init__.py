"""From a file, a workbook or a pandas object to a grid of cells, and from cells to numbers.

Nothing here knows about dates or markets. `sources.read_grid` is the way in.
"""
