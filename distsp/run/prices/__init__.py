"""The duals of the whole problem, from any method's policy.

A scenario's own duals at the optimal first stage are not enough. They are seldom unique there, and
only some choices of them make that first stage optimal.
"""
