"""Writing a problem as SMPS, or its extensive form as MPS."""

import gzip
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from distsp.arrays import Floats, Ints, side_by_side
from distsp.errors import InputError
from distsp.formats.output import Output
from distsp.formats.smps.locate import SmpsFiles
from distsp.formats.smps.write_core import (
    Naming,
    distinct,
    line,
    mps_lines,
    number,
    rhs_and_ranges,
    row_types,
)
from distsp.problem.model import CompiledProblem, require_scenario_count
from distsp.problem.tree import Lattice
from distsp.programs.assemble import Subtrees, assemble, assemble_unweighted


def write_extensive_form(problem: CompiledProblem, path: Path, overwrite: bool = False) -> None:
    """Write an MPS file. After the first stage, a name ends in @ and its node's number from 1."""
    problem.require_enumerable()
    program = assemble(problem, Subtrees.whole(problem.tree))

    def names(kind: str) -> Iterator[str]:
        for t, (stage, count) in enumerate(zip(problem.stages, problem.tree.counts, strict=True)):
            for node in range(1, count + 1):
                yield from (f"{name}@{node}" if t else name for name in getattr(stage, kind))

    naming = Naming.of(names("column_names"), names("row_names"))
    types = row_types(program.row_lower, program.row_upper).tolist()
    _write({path: mps_lines(problem.name, program, problem.maximize, naming, types)}, overwrite)


def write_smps(problem: CompiledProblem, files: SmpsFiles, overwrite: bool = False) -> None:
    """Stagewise independent data are written as one block a stage, and all others as scenarios."""
    writer = _SmpsWriter(problem)
    contents = writer.core(), writer.time(), writer.stoch()
    _write(dict(zip(files, contents, strict=True)), overwrite)


def _write(contents: dict[Path, Iterable[str]], overwrite: bool) -> None:
    with ExitStack() as stack:  # no file is replaced until all are written
        for path, lines in contents.items():
            draft = stack.enter_context(Output(path, overwrite).replacing())
            opener = gzip.open if path.suffix == ".gz" else open
            with opener(draft, "wt", encoding="utf-8") as file:
                file.writelines(text + "\n" for text in lines)


class _SmpsWriter:
    def __init__(self, problem: CompiledProblem) -> None:
        self._problem, tree, stages = problem, problem.tree, problem.stages
        if any("hessian" in stage.varying for stage in stages):
            raise InputError("SMPS cannot hold random quadratic costs; write an .mps file instead")
        self._widths = tree.counts
        self._lattice: Lattice | None = None
        as_blocks = problem.stagewise_independent and not problem.continuous_distribution
        if as_blocks and isinstance(tree, Lattice):
            self._lattice, self._widths = tree, tree.branching
            remedy = "use --sample N to draw fewer"
            require_scenario_count(f"one stage of {problem.name}", max(self._widths), remedy)
        else:
            problem.require_enumerable()
        self._name = distinct([problem.name])[0]
        self._periods = distinct(stage.name for stage in stages)
        self._naming = Naming.of(
            (name for stage in stages for name in stage.column_names),
            (name for stage in stages for name in stage.row_names),
        )
        self._row_starts = np.cumsum([0, *(stage.rows for stage in stages)]).tolist()
        self._types: list[str] = []
        self._changes = [self._stage_changes(t) for t in range(tree.stages)]

    def core(self) -> Iterator[str]:
        program = assemble_unweighted(self._problem, 0)
        return mps_lines(self._name, program, self._problem.maximize, self._naming, self._types)

    def time(self) -> Iterator[str]:
        yield from (f"TIME          {self._name}", "PERIODS       IMPLICIT")
        for t, stage in enumerate(self._problem.stages):
            row = self._naming.rows[self._row_starts[t]] if stage.rows else self._naming.objective
            column = self._naming.columns[self._problem.column_starts[t]]
            yield line("", column, row, "", self._periods[t])
        yield "ENDATA"

    def stoch(self) -> Iterator[str]:
        yield f"STOCH         {self._name}"
        yield from self._blocks(self._lattice) if self._lattice else self._scenarios()
        yield "ENDATA"

    def _blocks(self, lattice: Lattice) -> Iterator[str]:
        yield "BLOCKS        DISCRETE"
        for t, period in enumerate(self._periods):
            weights = lattice.outcome_probabilities(t).tolist()
            for node, weight in enumerate(weights if self._changes[t][0] else ()):
                yield line("BL", f"BLOCK{t + 1}", period, number(weight))
                yield from self._node_lines(t, node)

    def _scenarios(self) -> Iterator[str]:
        tree = self._problem.tree
        last, scenarios = tree.stages - 1, np.arange(tree.scenarios)
        names = distinct(
            self._problem.scenario_names or (f"S{s + 1}" for s in range(len(scenarios)))
        )
        paths = np.column_stack([tree.ancestors(last, scenarios, t) for t in range(tree.stages)])
        branch_stages = (np.diff(paths, axis=0, prepend=-1) != 0).argmax(axis=1).clip(1)
        # A parent is the scenario that brought in the last shared node. The previous scenario
        # would do too, but SCIP's reader cannot follow a long chain of parents.
        creators = ["ROOT"] * tree.stages
        yield "SCENARIOS     DISCRETE"
        for s, probability in enumerate(tree.probabilities(last, scenarios).tolist()):
            branch = int(branch_stages[s])
            period = self._periods[min(branch, last)]
            yield line("SC", names[s], creators[branch - 1], number(probability), period)
            for t in range(branch, tree.stages):
                creators[t] = names[s]
                yield from self._node_lines(t, paths[s, t])

    def _node_lines(self, t: int, node: int) -> Iterator[str]:
        labels, table = self._changes[t]
        values = table[node if len(table) > 1 else 0].tolist()
        return (line(*label, number(value)) for label, value in zip(labels, values, strict=True))

    def _stage_changes(self, t: int) -> tuple[list[tuple[str, str, str]], Floats]:
        """The first fields of a line for each random entry, and nodes × those entries."""
        problem, naming, stage = self._problem, self._naming, self._problem.stages[t]
        values = problem.values(t, np.arange(self._widths[t]))
        columns = naming.columns[problem.column_starts[t] :]
        rows = naming.rows[self._row_starts[t] :]
        types = row_types(*np.broadcast_arrays(values.row_lower, values.row_upper))
        self._types += types.tolist()
        rhs, ranges = rhs_and_ranges(types, values.row_lower, values.row_upper)
        if (np.isinf(rhs) & (np.isfinite(values.row_lower) | np.isfinite(values.row_upper))).any():
            raise InputError(f"a row of {stage.name} changes its sense, which SMPS cannot hold")
        labels: list[tuple[str, str, str]] = []
        tables = [np.zeros((1, 0))]

        def add(table: Floats, at: Ints, named: Iterable[tuple[str, str, str]]) -> None:
            labels.extend(named)
            tables.append(table[:, at])

        def varying(*fields: str) -> Ints:
            return np.unique(np.concatenate([stage.varying.get(f, []) for f in fields])).astype(int)

        at = varying("cost")
        add(problem.sign * values.cost, at, (("", columns[j], naming.objective) for j in at))
        at = varying("matrix")
        entries = zip(stage.matrix.columns[at], stage.matrix.rows[at], strict=True)
        add(values.matrix, at, (("", naming.columns[j], rows[i]) for j, i in entries))
        limits = varying("row_lower", "row_upper")
        at = limits[types[limits] != "N"]
        add(rhs, at, (("", naming.rhs, rows[i]) for i in at))
        at = limits[np.isfinite(ranges[:, limits]).any(axis=0)]
        add(ranges, at, (("", naming.ranges, rows[i]) for i in at))
        for code, field in (("LO", "lower"), ("UP", "upper")):
            at = varying(field)
            add(getattr(values, field), at, ((code, naming.bounds, columns[j]) for j in at))
        if len(at := varying("constant")):  # SMPS has one constant, and it is the last stage's
            earlier = sum(other.constant[0, 0] for other in problem.first_scenario[:t])
            add(
                -problem.sign * (values.constant + earlier),
                at,
                [("", naming.rhs, naming.objective)],
            )
        return labels, side_by_side(*tables)
