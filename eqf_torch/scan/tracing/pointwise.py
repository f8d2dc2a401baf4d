"""PyTorch's pointwise operators on scalars, with its choice of gradient at kinks and at NaN."""

import math
import operator
from collections.abc import Callable

import torch

from ..expressions.graph import Node

_CLAMP_PASSES = tuple(map(int, torch.__version__.split(".")[:2])) < (2, 14)


def isnan(x: Node) -> Node:
    return ~x.equals(x)


def sign(x: Node) -> Node:
    return (x > 0) - (x < 0)


def maximum(x: Node, y: Node) -> Node:
    shared = (x < y).where(y, (y < x).where(x, x.equals(y).where(0.5, 1) * (x + y)))
    return ((x < y) | isnan(y)).where(y, x).with_gradient_of(shared)


def minimum(x: Node, y: Node) -> Node:
    return -maximum(-x, -y)


def clamp(x: Node, min: Node | None = None, max: Node | None = None) -> Node:
    if min is not None:
        value = ((x < min) | isnan(min)).where(min, x)
        x = value.with_gradient_of((x >= min).where(x, (x < min).where(min, 0)))
    if max is not None:
        value = ((x > max) | isnan(max)).where(max, x)
        x = value.with_gradient_of((x <= max).where(x, (x > max).where(max, 0)))
    return x


def _clamp_strictly(x: Node, min: Node | None = None, max: Node | None = None) -> Node:
    inside = x if min is None else (x > min).where(x, 0)
    return clamp(x, min, max).with_gradient_of(inside if max is None else (x < max).where(inside, 0))


def _clamp_sharing(x: Node, min: Node | None = None, max: Node | None = None) -> Node:
    x = x if min is None else maximum(x, min)
    return x if max is None else minimum(x, max)


def clamp_rule(name: str, by_tensors: bool) -> Callable[..., Node]:
    """From PyTorch 2.14, a value at its bound gets no gradient, or shares it if the bound is a tensor."""
    rule = clamp if _CLAMP_PASSES else _clamp_sharing if by_tensors else _clamp_strictly
    return (lambda x, max: rule(x, None, max)) if name == "clamp_max" else rule


def root(square: Node) -> Node:
    """The square root in a norm, whose gradient at zero is zero."""
    value = square.apply("sqrt")
    return value.with_gradient_of(square * value.equals(0).where(0, 0.5 / value).detach())


def power(x: Node, exponent: Node) -> Node:
    if exponent.op != "constant" or abs(exponent.value) > 64 or (2 * exponent.value) % 1:
        return x.apply("power", exponent)
    if exponent.value < 0:
        return 1 / power(x, -exponent)
    if exponent.value == 0.5:
        return x.apply("sqrt")
    if exponent.value % 1:
        slope = exponent * power(x, exponent - 1)
        return (power(x, exponent - 0.5) * x.apply("sqrt")).with_gradient_of(x * slope.detach())
    if exponent.value < 2:
        return x if exponent.value else x.graph.one
    half = power(x, x.graph.lift(exponent.value // 2))
    return half * half * x if exponent.value % 2 else half * half


def sigmoid(x: Node) -> Node:
    value = 1 / (1 + (-x).apply("exp"))
    return value.with_gradient_of(x * (value * (1 - value)).detach())


def _softplus(x: Node, beta: Node | float = 1, threshold: Node | float = 20) -> Node:
    linear = x * beta > threshold
    return linear.where(x, linear.where(0, x * beta).apply("exp").apply("log1p") / beta)


def _logaddexp(x: Node, y: Node) -> Node:
    gap = x.equals(y).where(0, -abs(x - y))
    value = maximum(x, y) + gap.apply("exp").apply("log1p")
    return value.with_gradient_of(x * sigmoid(x - y).detach() + y * sigmoid(y - x).detach())


def _divide(x: Node, y: Node, rounding_mode: str | None = None) -> Node:
    if rounding_mode is None:
        return x / y
    rest = x.apply("fmod", y) if rounding_mode == "trunc" else _remainder(x, y)
    return ((x - rest) / y).apply("rint") if rounding_mode == "floor" else (x / y).apply("trunc")


def _remainder(x: Node, y: Node) -> Node:
    rest = x.apply("fmod", y)
    return (sign(rest) * sign(y) < 0).where(rest + y, rest)


def _elu(x: Node, alpha: Node | float = 1, scale: Node | float = 1, input_scale: Node | float = 1) -> Node:
    return (x > 0).where(x, ((x > 0).where(0, x) * input_scale).apply("expm1") * alpha) * scale


def _gelu(x: Node, approximate: str = "none") -> Node:
    if approximate == "tanh":
        return x * 0.5 * (1 + ((x + x * x * x * 0.044715) * math.sqrt(2 / math.pi)).apply("tanh"))
    return x * 0.5 * (1 + (x * math.sqrt(0.5)).apply("erf"))


def _hardtanh(x: Node, min_val: Node | float = -1, max_val: Node | float = 1) -> Node:
    return (x <= min_val).where(min_val, (x >= max_val).where(max_val, x))


def _asinh(x: Node) -> Node:
    size, length = abs(x), (x * x + 1).apply("sqrt")
    value = (size > 1e8).where(size.apply("log") + math.log(2), (size + x * x / (1 + length)).apply("log1p"))
    return (sign(x) * value).with_gradient_of(x / length.detach())


def _cosine(sine: Node) -> Node:
    return ((1 - sine) * (1 + sine)).apply("sqrt")


def _sinc(x: Node) -> Node:
    angle = x.equals(0).where(1, x * math.pi)
    return x.equals(0).where(1, angle.apply("sin") / angle)


def _signbit(x: Node) -> Node:
    return (x < 0) | (1 / x < 0)


def _primitive(name: str) -> Callable[..., Node]:
    return lambda x, *others: x.apply(name, *others)


def _round(x: Node, decimals: Node | None = None) -> Node:
    scale = 10.0 ** (0 if decimals is None else decimals.value)
    return (x * scale).apply("rint") / scale


_SAME_NAME = ("sqrt", "sin", "cos", "exp", "expm1", "log", "log1p", "tanh", "erf", "floor", "ceil", "trunc")

POINTWISE: dict[str, Callable[..., Node]] = {
    **{name: _primitive(name) for name in _SAME_NAME},
    **{name: getattr(operator, name) for name in ("mul", "neg", "abs", "lt", "le", "gt", "ge")},
    "add": lambda x, y, alpha=1: x + y * alpha,
    "sub": lambda x, y, alpha=1: x - y * alpha,
    "rsub": lambda x, y, alpha=1: y - x * alpha,
    "div": _divide,
    "floor_divide": lambda x, y: _divide(x, y, "floor"),
    "remainder": _remainder,
    "reciprocal": lambda x: 1 / x,
    "rsqrt": lambda x: 1 / x.apply("sqrt"),
    "pow": power,
    "round": _round,
    "addcmul": lambda x, y, z, value=1: x + y * z * value,
    "addcdiv": lambda x, y, z, value=1: x + y / z * value,
    "lerp": lambda x, y, weight: x + weight * (y - x),
    "hypot": lambda x, y: (x * x + y * y).apply("sqrt"),
    "tan": lambda x: x.apply("sin") / x.apply("cos"),
    "fmod": _primitive("fmod"),
    "atan2": _primitive("arctan2"),
    "atan": lambda x: x.apply("arctan2", 1),
    "asin": lambda x: x.apply("arctan2", _cosine(x)),
    "acos": lambda x: _cosine(x).apply("arctan2", x),
    "sinh": lambda x: (x.apply("expm1") - (-x).apply("expm1")) * 0.5,
    "cosh": lambda x: (x.apply("exp") + (-x).apply("exp")) * 0.5,
    "asinh": _asinh,
    "acosh": lambda x: (x - 1 + ((x - 1) * (x + 1)).apply("sqrt")).apply("log1p"),
    "atanh": lambda x: (x.apply("log1p") - (-x).apply("log1p")) * 0.5,
    "sinc": _sinc,
    "exp2": lambda x: (x * math.log(2)).apply("exp"),
    "log2": lambda x: x.apply("log").apply("quotient", math.log(2)),
    "log10": lambda x: x.apply("log").apply("quotient", math.log(10)),
    "logaddexp": _logaddexp,
    "sigmoid": sigmoid,
    "softplus": _softplus,
    "log_sigmoid_forward": lambda x: -_logaddexp(-x, x.graph.zero),
    "silu": lambda x: x * sigmoid(x),
    "mish": lambda x: x * _softplus(x, 1, 40).apply("tanh"),
    "relu": lambda x: (x <= 0).where(0, x),
    "leaky_relu": lambda x, negative_slope=0.01: (x > 0).where(x, x * negative_slope),
    "elu": _elu,
    "gelu": _gelu,
    "hardtanh": _hardtanh,
    "tanh_backward": lambda g, y: g * (1 - y * y),
    "sigmoid_backward": lambda g, y: g * (y * (1 - y)),
    "log_sigmoid_backward": lambda g, x, buffer: g * sigmoid(-x),
    "threshold_backward": lambda g, x, threshold: (x <= threshold).where(0, g),
    "sign": sign,
    "sgn": sign,
    "signbit": _signbit,
    "copysign": lambda x, y: _signbit(y).where(-abs(x), abs(x)),
    "maximum": maximum,
    "minimum": minimum,
    "fmax": lambda x, y: ((x >= y) | isnan(y)).where(x, y),
    "fmin": lambda x, y: ((x <= y) | isnan(y)).where(x, y),
    "where": Node.where,
    "masked_fill": lambda x, mask, value: mask.where(value, x),
    "eq": Node.equals,
    "ne": lambda x, y: ~x.equals(y),
    "isnan": isnan,
    "isinf": lambda x: abs(x).equals(math.inf),
    **dict.fromkeys(("logical_and", "bitwise_and"), operator.and_),
    **dict.fromkeys(("logical_or", "bitwise_or"), operator.or_),
    **dict.fromkeys(("logical_not", "bitwise_not"), operator.invert),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), lambda x, y: ~x.truth().equals(y.truth())),
    "fill": lambda x, value: value,
    "zero": lambda x: x.graph.zero,
}
