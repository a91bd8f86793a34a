"""A compiled dual simplex method for the many small LPs of a stage, each under a pool of cuts.

The tableau is dense, and holds only the cuts that bind. Others come in when they are violated. Each
LP starts from the last one's tableau, and its answer is verified before Python sees it.
"""
