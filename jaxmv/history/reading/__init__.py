"""From a grid of cells to a series of market data. `jaxmv.history.reader` runs these steps.

1. `shapes` opens a source as a table of one row a date, which `layout` finds and `header` names.
2. `columns` picks the stock. `series` reads a column, on the dates that `stamps`, `counts` and
   `dates` give, and `frequency` says how far apart they are.
3. `meaning` and `units` say what the values are, and `faults` mends or reports bad stretches.
4. `dividends`, `cash` and `bond` add the other returns. `inflation` reads a price index.
5. `steps` takes the log returns. `funds` runs the same steps on several columns at once.
"""
