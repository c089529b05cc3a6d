"""Make the tables of docs/accuracy.md and the model cards: python -m validation --help

The tables in those pages are the only record of the figures. To add one, decorate a function in any
module of this folder with `validation.tables.table`, put `<!--table:NAME-->` and a header into a
page, and run `python -m validation NAME --write`.
"""
