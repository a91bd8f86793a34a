"""The examples in mpi-sppy's wheel. It lacks the data of hydro and sizes, so these are made up."""

from pathlib import Path

from mpisppy.tests import examples
from mpisppy.tests.examples.hydro import hydro
from mpisppy.tests.examples.sizes import sizes

FOLDER = Path(examples.__file__).parent


def write_data(folder):
    def write(path, **parameters):
        lines = []
        for name, value in parameters.items():
            pairs = (f"{k + 1} {v}" for k, v in enumerate(value if isinstance(value, list) else []))
            lines.append(f"param {name} := {' '.join(pairs) or value};")
        path.write_text("\n".join(lines))

    for s in range(9):
        write(
            folder / f"Scen{s + 1}.dat",
            **{"nb_etap": 3, "T": 8760, "duracion": [168, 168, 336], "u": [0.6, 0.6, 1.2]},
            **{"A": [45, 15 + 35 * (s // 3), 30 + 15 * (s % 3)], "D": [95, 150, 120]},
            **{"betaGt": 1, "betaGh": 0, "betaDns": 12, "V0": 55, "VMin": 0, "VMax": 100},
            **{"PgtMin": 0, "PgtMax": 100, "PghMin": 0, "PghMax": 100},
        )
    (folder / "SIZES3").mkdir()
    for s, share in enumerate((0.7, 1, 1.3)):
        demands = [250, 750, 1200, 500]
        write(
            folder / "SIZES3" / f"Scenario{s + 1}.dat",
            **{"NumSizes": 4, "Capacity": 5000, "UnitReductionCost": 0.008},
            **{"UnitProductionCosts": [0.75, 0.8, 0.9, 1.1], "SetupCosts": [120] * 4},
            DemandsFirstStage=demands,
            DemandsSecondStage=[round(share * demand) for demand in demands],
        )


def creators(folder):
    """By name: the creator, the scenarios, its keywords and the rho setter."""
    sizes.__file__ = str(folder / "sizes.py")  # it looks for its data beside itself
    water = {"branching_factors": [3, 3], "data_path": str(folder)}
    return {
        "hydro": (hydro.scenario_creator, [f"Scen{s}" for s in range(1, 10)], water, None),
        "sizes": (
            sizes.scenario_creator,
            [f"Scenario{s}" for s in (1, 2, 3)],
            {"scenario_count": 3},
            sizes._rho_setter,
        ),
    }
