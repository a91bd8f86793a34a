"""A compiled interior-point method for batches of QPs with one pattern, as in progressive hedging.

The pivot order and every operation of the factorisation are worked out once for the pattern. Four
QPs then take each step together, in the lanes of the processor's vector registers, and each starts
from its last solution. Like any library's, these answers count only once they are verified.
"""
