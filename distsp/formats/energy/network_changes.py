"""What a solve has left in a PyPSA network, for its like on the other ranks."""

from numbers import Number
from typing import Any, NamedTuple


class Contents(NamedTuple):
    numbers: dict[str, Number]  # PyPSA's own, such as the objective
    columns: dict[tuple[str, str], Any]  # of each component's static table
    series: dict[tuple[str, str], Any]  # each component's tables over time

    @classmethod
    def of(cls, network: Any) -> "Contents":
        # Subnetworks hold references to their network, and PyPSA finds them again when needed.
        components = [it for it in network.components.values() if it.name != "SubNetwork"]
        return cls(
            {
                key: it
                for key, it in vars(network).items()
                if key.startswith("_") and isinstance(it, Number)
            },
            {(c.name, key): it.copy() for c in components for key, it in c.static.items()},
            {(c.name, key): it.copy() for c in components for key, it in c.dynamic.items()},
        )

    @classmethod
    def results_of(cls, network: Any, before: "Contents") -> "Contents":
        """What PyPSA calls an output, and whatever else has changed."""

        def results(now: dict[Any, Any], then: dict[Any, Any]) -> dict[Any, Any]:
            return {
                (component, key): it
                for (component, key), it in now.items()
                if network.components[component].defaults["status"].get(key) == "Output"
                or not it.equals(then.get((component, key)))
            }

        now = cls.of(network)
        return cls(
            now.numbers, results(now.columns, before.columns), results(now.series, before.series)
        )

    def put_into(self, network: Any) -> None:
        vars(network).update(self.numbers)
        for (component, key), column in self.columns.items():
            network.components[component].static[key] = column
        for (component, key), table in self.series.items():
            network.components[component].dynamic[key] = table
