"""Models written for mpi-sppy. Only its conventions are used, and its option parser."""

import argparse
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from types import SimpleNamespace
from typing import Any, NoReturn

from distsp.errors import InputError, suggestion, warn
from distsp.formats.models.scenarios import Hooks, Scenario, ScenarioSource
from distsp.formats.models.user_code import blaming
from distsp.transforms.sampling import Draw

# Scenario numbers set aside for one seed's samples. Modules often seed NumPy with the number,
# which must then stay below 2³².
NUMBERS_A_SEED, SEEDS = 4_000_000, 1000
DRIVER_GROUPS = (
    "proper_bundle_config",
    "pickle_scenarios_config",
    "EF_base",
    "chance_constraint_args",
    "mmw_args",
)
DRIVER_TEXTS = "module_name", "solution_base_name", "write_scenario_lp_mps_files_dir"
TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def from_creator(
    name: str, creator: Callable[..., Any], names: Any, keywords: Mapping[str, Any], hooks: Hooks
) -> ScenarioSource:
    return ScenarioSource(name, lambda label: _scenario(creator(label, **keywords)), names, hooks)


def from_module(
    name: str, module: Any, parameters: Mapping[str, Any], flags: Sequence[str]
) -> ScenarioSource:
    config = _configured(name, module, parameters, flags)
    with blaming(name):
        if hasattr(module, "get_mpisppy_helper_object"):
            module = module.get_mpisppy_helper_object(config)
        if not hasattr(module, "scenario_names_creator"):
            raise InputError(
                "it has no scenario_names_creator; add one, or use distsp.from_mpisppy"
            )
    is_counted = config.get("num_scens") or config.get("branching_factors")
    hint = "" if is_counted else " (with neither -p num_scens=N nor -p branching_factors=3,3)"
    with blaming(name + hint):
        keywords = module.kw_creator(config) if hasattr(module, "kw_creator") else {}
        branching = config.get("branching_factors")
        count = math.prod(branching) if branching else config.get("num_scens")
        names = list(module.scenario_names_creator(None if count is None else int(count)))
    if branching and config.get("num_scens") not in (None, count):
        warn(f"num_scens is ignored, since the branching factors give {count} scenarios")

    def fresh_sample(draw: Draw) -> Sequence[str] | None:
        """Later scenario numbers, as in mpi-sppy's own confidence intervals."""
        assert draw.size
        if branching and len(branching) > 1:
            return None
        first = draw.stream and len(names) + draw.stream * draw.size
        if first + draw.size > NUMBERS_A_SEED:
            raise InputError(f"at most {NUMBERS_A_SEED:,} scenarios of {name} can be drawn")
        with blaming(f"sampling {name}"):
            start = draw.seed % SEEDS * NUMBERS_A_SEED + first
            return list(module.scenario_names_creator(draw.size, start=start))

    optional = (getattr(module, hook, None) for hook in ("_rho_setter", "scenario_denouement"))
    hooks = Hooks(*optional, fresh_sample=fresh_sample)  # type: ignore[misc]
    return from_creator(name, module.scenario_creator, names, keywords, hooks)


def _scenario(model: Any) -> Scenario:
    nodes = getattr(model, "_mpisppy_node_list", None)
    if not nodes:
        raise InputError("the model has no _mpisppy_node_list")
    _attach_data(model, nodes)
    stages = [
        # A surrogate follows from the other variables, and is no part of the extensive form's ties.
        [v for v in node.nonant_vardata_list if v not in getattr(node, "surrogate_vardatas", [])]
        + list(node.nonant_ef_suppl_vardata_list)
        for node in nodes
    ]
    probability = getattr(model, "_mpisppy_probability", None)
    if isinstance(probability, str) and probability == "uniform":
        probability = None
    labels = [node.name for node in nodes[1:]]
    return Scenario(model, stages, labels, None if probability is None else float(probability))


def _attach_data(model: Any, nodes: Sequence[Any]) -> None:
    """What mpi-sppy adds to each scenario, as far as hooks read it."""
    lists = {node.name: node.nonant_vardata_list for node in nodes}
    variables = {(name, i): it for name, own in lists.items() for i, it in enumerate(own)}
    lengths = {name: len(own) for name, own in lists.items()}
    data = getattr(model, "_mpisppy_data", None)
    if data is None:
        object.__setattr__(model, "_mpisppy_data", data := SimpleNamespace())
    data.nonant_indices, data.nlens = variables, lengths
    data.varid_to_nonant_index = {id(it): index for index, it in variables.items()}
    data.cistart = dict(zip(lengths, accumulate(lengths.values(), initial=0), strict=False))


def _add_driver_options(config: Any) -> None:
    """A module may read any of those that mpi-sppy's own driver declares."""
    from mpisppy.generic.parsing import add_decomp_args

    for name in DRIVER_GROUPS:
        getattr(config, name, lambda: None)()
    add_decomp_args(config)
    for name in DRIVER_TEXTS:
        config.add_to_config(name, "", str, None)


def _configured(name: str, module: Any, parameters: Mapping[str, Any], flags: Sequence[str]) -> Any:
    with blaming(name):
        from mpisppy.utils.config import Config

        config = Config()
        if hasattr(module, "inparser_adder"):
            module.inparser_adder(config)
    own = {*config, "num_scens", "branching_factors"}
    config.add_branching_factors()
    # Only on request, since a module's kw_creator may insist on adding it.
    if "num_scens" in parameters or any(flag.startswith("--num-scens") for flag in flags):
        config.num_scens_optional()
    _add_driver_options(config)
    parser, required = config.create_parser(name), []
    for action in parser._actions:
        if action.required:
            action.required = False
            required.append(action.dest.removeprefix("CONFIGBLOCK."))
    _parse(parser, config, name, flags, own)
    for key, value in parameters.items():
        _assign(config, name, key.replace("-", "_"), value, own)
    if config.get("cc_indicator_var") or config.get("cc_alpha"):
        raise InputError(
            "--cc-indicator-var and --cc-alpha ask for a chance constraint, which ties the "
            "scenarios together and is not supported; --cvar weighs the worst scenarios instead"
        )
    if missing := [key for key in required if config.get(key) is None]:
        raise InputError(f"{name} needs -p {missing[0]}=VALUE")
    for key in sorted({value.name() for value in config.user_values()} - own):
        if key == "cvar" or key.startswith("cvar_"):
            raise InputError(f"{key} would not reach the objective; use distsp's own --cvar")
        warn(f"{key} is passed to {name}, but does not steer distsp, which has flags of its own")
    return config


def _parse(
    parser: argparse.ArgumentParser, config: Any, name: str, flags: Sequence[str], own: set[str]
) -> None:
    def refuse(message: str) -> NoReturn:
        raise InputError(f"{name}: {message}; its own options are {', '.join(sorted(own))}")

    parser.error = refuse  # type: ignore[method-assign]
    if {"-h", "--help"} & set(flags):
        refuse("its help is not shown")
    try:
        config.import_argparse(parser.parse_args(flags))
    except ValueError as error:
        refuse(" ".join(str(error).split()))


def _assign(config: Any, name: str, key: str, value: Any, own: set[str]) -> None:
    if key not in config:
        raise InputError(
            f"{name} has no parameter '{key}'; it takes {', '.join(sorted(own))}"
            + suggestion(key, own)
        )
    try:
        if isinstance(value, str) and dict(config._data)[key]._domain is bool:
            value = TRUTHS[value.lower()]  # bool("false") is true
        config[key] = value.strip("[]") if isinstance(value, str) and "," in value else value
    except (ValueError, KeyError):
        raise InputError(f"{name}: parameter {key} cannot be {value!r}") from None
