"""A policy and its outcomes in a saver's words, for a terminal or as an HTML page.

`plan` puts the text together, as `blocks`, from `advice`, `aims`, `outlook`, `income`, `outcomes`,
`back_test` and `assumptions`. `page` renders it.
"""
