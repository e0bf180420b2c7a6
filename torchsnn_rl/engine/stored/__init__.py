"""A simulation's state as named variables, in a layout that no backend dictates.

docs/runs.md lists the names. `format_1` turns the raw arenas of the first release into them.
"""
