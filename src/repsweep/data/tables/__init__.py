"""Read tables as people save them.

`formats` gives a `Table` of cells. `time_columns` finds which columns tell the time, `wall_times` reads them, and
`clock` places each row in time. `series` then puts the data on evenly spaced steps.
"""
