"""Read a file of prices or returns as people download it.

`reader` runs the steps in order. `sources` (with `text`, `workbook` and `frames`) gives a grid of
cells, `layout` finds the dated table in it and `header` names its columns. `dates` and `numbers`
parse cells, `columns` picks the series and `rows` cleans it. `meaning` and `units` say what its
values are, and `frequency` how far apart. `cash` and `bond` add the other assets, and `remarks`
says what the result may still hide.
"""

from jaxmv.history.reading.reader import read_history

__all__ = ["read_history"]
