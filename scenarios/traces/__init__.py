"""Measured times, from files as spreadsheets and logs save them.

`delimited` and `logs` split a file into rows, `table` finds its columns, `choice` picks one, and
`trace` turns it into times. Only that column is held in memory.
"""
