"""Runs the commands of a JSON list through the command line, and prints a list of their output."""

import contextlib
import io
import json
import sys

from distsp.cli.main import main

outputs = []
for command in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exit_code = main(command)
    if exit_code not in (0, 3):
        sys.exit(f"{command} ended with {exit_code}")
    outputs.append(output.getvalue())
if any(outputs):
    print(f"[{','.join(outputs)}]")
