"""A script, with limits so low that even a tiny problem is read in pieces and held in shares."""

import runpy
import sys

from distsp.formats.smps import pieces, spread_stoch
from distsp.parallel import tables

if __name__ == "__main__":
    tables.SMALL = tables.LEAST_KEPT = spread_stoch.LARGE_FILE = 0
    pieces.BLOCK_BYTES, pieces.BATCH_HEADS = 64, 3
    runpy.run_path(sys.argv.pop(1), run_name="__main__")
