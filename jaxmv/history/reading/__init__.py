"""Read a file of prices or returns as people download it.

`reader` runs the steps in order:

1. `sources` (with `text`, `workbook` and `frames`) gives a grid of cells.
2. `layout` finds the dated table in it, `header` names its columns, and `crosstab` and `panels`
   reduce other shapes to one row a date.
3. `columns` picks the series. `rows` reads it with `numbers` and `dates` (with `stamps` and
   `counts`), and `repeats` leaves one value a date.
4. `meaning` and `units` say which of the `forms` its values have, and `frequency` how far apart.
5. `cash` and `bond` add the other assets, and `remarks` says what the result may still hide.
"""

from jaxmv.history.reading.reader import read_history

__all__ = ["read_history"]
