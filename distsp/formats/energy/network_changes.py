"""What has changed in a PyPSA network, so that its like on other ranks can change too."""

from numbers import Number
from typing import Any, NamedTuple


class Contents(NamedTuple):
    numbers: dict[str, Number]  # such as the objective
    columns: dict[tuple[str, str], Any]  # of each component's static table
    series: dict[tuple[str, str], Any]  # each component's tables over time

    @classmethod
    def of(cls, network: Any) -> "Contents":
        # Subnetworks hold references to their network, and PyPSA finds them again when needed.
        components = [it for it in network.components.values() if it.name != "SubNetwork"]
        return cls(
            {key: it for key, it in vars(network).items() if isinstance(it, Number)},
            {(c.name, key): it.copy() for c in components for key, it in c.static.items()},
            {(c.name, key): it.copy() for c in components for key, it in c.dynamic.items()},
        )

    def since(self, before: "Contents") -> "Contents":
        def changed(now: dict[Any, Any], then: dict[Any, Any]) -> dict[Any, Any]:
            return {key: it for key, it in now.items() if not it.equals(then.get(key))}

        return Contents(
            dict(self.numbers.items() - before.numbers.items()),
            changed(self.columns, before.columns),
            changed(self.series, before.series),
        )

    def put_into(self, network: Any) -> None:
        vars(network).update(self.numbers)
        for (component, key), column in self.columns.items():
            network.components[component].static[key] = column
        for (component, key), table in self.series.items():
            network.components[component].dynamic[key] = table
