"""The algorithms, each written once, from one agent's point of view, knowing nothing of how it is run."""

from sonata_actors.protocols.consensus import Average, PushSum
from sonata_actors.protocols.sonata import Sonata
from sonata_actors.protocols.star import SonataStar

BUILT_IN: dict[str, type] = {"sonata": Sonata, "sonata-star": SonataStar, "average": Average, "push-sum": PushSum}


def name_of(protocol: object) -> str:
    """The name of a built-in protocol, or the class name of any other."""
    return next((name for name, kind in BUILT_IN.items() if type(protocol) is kind), type(protocol).__name__)
