"""Valid inequalities for one mixed-integer program, from its rows and bounds alone.

Nothing here looks at a cost, so an inequality holds for every feasible point.
"""
