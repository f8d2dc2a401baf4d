"""Reverse-mode differentiation of scalar expressions."""

import math
from collections.abc import Callable, Container, Iterable

from .graph import Node


def _select(g: Node, _: Node, condition: Node, *__: Node) -> tuple[Node, ...]:
    return condition.where(g, 0), condition.where(0, g)


def _arctan2(g: Node, _: Node, y: Node, x: Node) -> tuple[Node, ...]:
    square = x * x + y * y
    scale = g * square.equals(0).where(0, 1 / square)
    return scale * x, -scale * y


def _power(g: Node, result: Node, x: Node, y: Node) -> tuple[Node, ...]:
    by_base = y.equals(0).where(0, g * y * x.apply("power", y - 1))
    return by_base, g * (x.equals(0) & (y >= 0)).where(0, result * x.apply("log"))


# From the cotangent, the result and the arguments to the cotangent of each of `Node.sources`.
_RULES: dict[str, Callable[..., tuple[Node, ...]]] = {
    "add": lambda g, r, x, y: (g, g),
    "sub": lambda g, r, x, y: (g, -g),
    "neg": lambda g, r, x: (-g,),
    "select": _select,
    "surrogate": lambda g, r, x, y: (g,),
    "reciprocal": lambda g, r, x: (-(g * r) * r,),
    "quotient": lambda g, r, x, y: (g / y, -g * r / y),
    "abs": lambda g, r, x: (g * ((x > 0) - (x < 0)),),
    "sqrt": lambda g, r, x: (g * (0.5 / r),),
    "sin": lambda g, r, x: (g * x.apply("cos"),),
    "cos": lambda g, r, x: (-g * x.apply("sin"),),
    "exp": lambda g, r, x: (g * r,),
    "expm1": lambda g, r, x: (g * (r + 1),),
    "log": lambda g, r, x: (g / x,),
    "log1p": lambda g, r, x: (g / (x + 1),),
    "tanh": lambda g, r, x: (g * (1 - r * r),),
    "erf": lambda g, r, x: (g * (2 / math.sqrt(math.pi)) * (-x * x).apply("exp"),),
    "arctan2": _arctan2,
    "power": _power,
    "fmod": lambda g, r, x, y: (g, -g * (x / y).apply("trunc")),
}


def pull_back(nodes: Iterable[Node], cotangents: dict[Node, Node], varied: Container[Node]) -> None:
    """Carry `cotangents` back through `nodes`, given last first, to those arguments that are `varied`."""
    for node in nodes:
        cotangent = cotangents.get(node)
        sources = node.sources()
        if cotangent is None or not sources:
            continue
        if node.op == "mul":
            x, y = sources
            if x is y:
                shares = [(x, cotangent * (x + x))]
            else:
                shares = [(a, cotangent * b) for a, b in ((x, y), (y, x)) if a in varied]
        else:
            shares = list(zip(sources, _RULES[node.op](cotangent, node, *node.args), strict=True))
        for source, share in shares:
            if source in varied:
                cotangents[source] = cotangents[source] + share if source in cotangents else share
