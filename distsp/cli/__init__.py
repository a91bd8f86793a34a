"""The command line."""

import sys

from distsp.errors import ON_WINDOWS

if sys.platform == "win32":  # before any module asks for a signal or a lock that it lacks
    print(f"distsp: error: {ON_WINDOWS}", file=sys.stderr)
    raise SystemExit(2)
