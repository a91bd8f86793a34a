"""A PyPSA network that has been saved, as netCDF. PyPSA's other formats do not hold scenarios."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distsp.errors import InputError
from distsp.formats.energy.network_model import NetworkModel, check_keywords, quiet
from distsp.formats.energy.pypsa_source import DealtNetwork, built
from distsp.formats.models.model_file import typed
from distsp.formats.models.user_code import blaming
from distsp.formats.output import Output
from distsp.formats.source import Problem, Solution
from distsp.formats.text import limit_of, require_size
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.transforms.sampling import Draw

RISK = "alpha", "omega"


class NetworkFile(Problem):
    """The parameter `solved` names a file for the solved network. `alpha` and `omega` are a risk
    preference, which PyPSA does not save. The others go to PyPSA."""

    def __init__(self, path: Path, parameters: Mapping[str, Any], overwrite: bool) -> None:
        self._path, self._overwrite = path, overwrite
        self._keywords = {key: typed(it) for key, it in parameters.items() if key != "solved"}
        self._risk = {key: self._keywords.pop(key) for key in RISK if key in self._keywords}
        if len(self._risk) == 1:
            raise InputError("a risk preference needs both -p alpha=VALUE and -p omega=VALUE")
        self._target = Path(parameters["solved"]) if "solved" in parameters else None
        self._network: Any = None  # on the first rank
        self._dealt = DealtNetwork(self._build, keeps_model=bool(self._target))

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        with comm.within_time(reads_files=True):
            if self._target and draw.size:
                raise InputError("a sample's solution does not fit the network; leave out `solved`")
            if self._target and comm.is_first:
                Output.checked(self._target, self._overwrite)
        return self._dealt.compile(comm, draw)

    def finish(self, solution: Solution, comm: Communicator) -> None:
        if self._target:
            self._dealt.write(solution, comm)
            with comm.agreeing_on_errors(), quiet():
                if comm.is_first:
                    with Output(self._target, self._overwrite).replacing() as draft:
                        self._network.export_to_netcdf().to_netcdf(draft, engine="netcdf4")

    def _build(self) -> NetworkModel:
        if self._network is None:
            self._network = self._read()
        check_keywords(self._network, self._keywords)
        return built(self._network, None, self._keywords)

    def _read(self) -> Any:
        if not self._path.exists():
            raise InputError(f"there is no file {self._path}")
        with blaming(f"cannot read {self._path}"), quiet():
            import pypsa
            import xarray

            with xarray.open_dataset(self._path.resolve()) as tables:
                require_size(tables.nbytes, limit_of(self._path), "it")
            network = pypsa.Network()
            network.import_from_netcdf(self._path.resolve())
        if self._risk:
            with blaming("setting the risk preference"):
                network.set_risk_preference(**self._risk)
        return network
