"""A policy and its outcomes in a saver's words, for a terminal or as an HTML page.

`account` puts the text together, as `blocks`, from the modules that each write one topic, and
`glide` does so for a glide path. `page` renders it, and `plan` has `write_report`.
"""
