"""Prints, for each list of arguments, the problem's fingerprint, its names or its error, and
whether its file was read in pieces."""

import json
import sys
import warnings

from distsp.cli.arguments import parse
from distsp.errors import InputError
from distsp.formats.smps import read
from distsp.loading import open_source
from distsp.parallel.launch import connect
from distsp.problem.fingerprint import fingerprint_share, fingerprint_text
from distsp.run.preparation import prepare
from distsp.timing import Timers

warnings.simplefilter("ignore")
comm, found, read_spread, spread = connect(Timers()), [], getattr(read, "read_spread", None), []
read.read_spread = lambda *given: spread.append(read_spread(*given)) or spread[-1]
for words in json.loads(sys.argv[1]):
    request, spread[:] = parse(words), []
    try:
        source = open_source(request.problem, request.parameters, request.model_flags)
        problem = prepare(source, request.options, comm)
        digest = fingerprint_text(comm.reduce(fingerprint_share(problem, comm.rank, comm.size)))
        found.append([digest, list(problem.scenario_names or ())[:50], any(spread)])
    except InputError as error:
        found.append([str(error), [], False])
comm.close()
if comm.is_first:
    print(json.dumps(found))
