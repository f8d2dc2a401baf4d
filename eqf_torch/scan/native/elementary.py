"""Elementary functions across SIMD lanes, in float64 and to a few units in the last place.

Each reduces its argument to a short interval, and there uses a Taylor series shortened by Chebyshev economisation.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

from .assembly import Function, vector

_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LOG_TWO = (0.6931471805599453, 2.3190468138462996e-17)
_ROUNDER = 1.5 * 2.0**52
"""Adding this leaves the nearest integer in the low bits."""
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LARGEST_ANGLE = 2.0**30

# The k-th Taylor coefficient, the interval, and the number of terms kept.
_SERIES: dict[str, tuple[Callable[[int], Fraction], float, float, int]] = {
    "sin": (lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 3)), 0, 0.62, 6),
    "cos": (lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 2)), 0, 0.62, 7),
    "exp": (lambda k: Fraction(1, math.factorial(k + 2)), -0.35, 0.35, 11),
    "log": (lambda k: Fraction(2, 2 * k + 3), 0, 0.03, 7),
    "atan": (lambda k: Fraction((-1) ** (k + 1), 2 * k + 3), 0, 0.172, 11),
}
LIBRARY = {"arctan2": "atan2", "power": "pow"}
"""The C library's names, where they differ from NumPy's."""

Operand = str | float


@functools.cache
def _coefficients(name: str) -> list[float]:
    term, low, high, kept = _SERIES[name]
    series = [term(k) for k in range(2 * kept + 2)]
    scale = 2 / (Fraction(high) - Fraction(low))
    shift = -1 - scale * Fraction(low)
    chebyshev = [[Fraction(1)], [shift, scale]]
    while len(chebyshev) < len(series):
        older, old = chebyshev[-2:]
        zero = Fraction(0)
        terms = zip([*old, zero], [zero, *old], [*older, zero, zero], strict=True)
        chebyshev.append([2 * (shift * a + scale * b) - c for a, b, c in terms])
    while len(series) > kept:
        basis = chebyshev[len(series) - 1]
        series = [a - series[-1] / basis[-1] * b for a, b in zip(series[:-1], basis, strict=False)]
    return [float(value) for value in series]


class Elementary:
    """Writes the functions into `code`. All values are float64 lanes."""

    def __init__(self, code: Function) -> None:
        self.code = code
        self.real, self.whole, self.mask = (vector(kind, code.width) for kind in ("double", "i64", "i1"))

    def _value(self, x: Operand) -> str:
        return x if isinstance(x, str) else self.code.constant("double", x)

    def _op(self, op: str, x: Operand, y: Operand) -> str:
        return self.code(f"{op} {self.real} {self._value(x)}, {self._value(y)}")

    def _call(self, name: str, *args: Operand) -> str:
        return self.code.intrinsic(name, "double", *map(self._value, args))

    def _where(self, condition: str, x: Operand, y: Operand) -> str:
        return self.code(
            f"select {self.mask} {condition}, {self.real} {self._value(x)}, {self.real} {self._value(y)}"
        )

    def _bits(self, x: str) -> str:
        return self.code(f"bitcast {self.real} {x} to {self.whole}")

    def _number(self, bits: str) -> str:
        return self.code(f"bitcast {self.whole} {bits} to {self.real}")

    def _integer(self, op: str, x: str, y: str | int) -> str:
        return self.code(
            f"{op} {self.whole} {x}, {y if isinstance(y, str) else self.code.constant('i64', y)}"
        )

    def _series(self, name: str, x: str) -> str:
        """Estrin's scheme, whose chains of dependence are short."""
        terms: list[Operand] = list(_coefficients(name))
        while len(terms) > 1:
            pairs = [
                self._call("fma", x, odd, even) for even, odd in zip(terms[::2], terms[1::2], strict=False)
            ]
            terms, x = [*pairs, *terms[2 * len(pairs) :]], self._op("fmul", x, x)
        return self._value(terms[0])

    def _reduce(self, x: str, period: tuple[float, ...]) -> tuple[str, str]:
        """The integer k and the r of x = k period + r."""
        rounded = self._call("fma", x, 1 / period[0], _ROUNDER)
        count = self._op("fsub", rounded, _ROUNDER)
        for part in period:
            x = self._call("fma", count, -part, x)
        return self._integer("sub", self._bits(rounded), self._bits(self._value(_ROUNDER))), x

    def library(self, name: str, *args: str) -> str:
        """The C library's function, lane by lane."""
        code, name = self.code, LIBRARY.get(name, name)
        if code.width == 1:
            return code(code.call("double", name, *(("double", arg) for arg in args)))
        parameters = ", ".join(f"{self.real} %x{k}" for k in range(len(args)))
        lanes, result = (
            Function(code.module, f"{name}.{code.width}", parameters, f"internal {self.real}"),
            "poison",
        )
        for lane in range(code.width):
            scalars = [
                ("double", lanes(f"extractelement {self.real} %x{k}, i32 {lane}")) for k in range(len(args))
            ]
            value = lanes(lanes.call("double", name, *scalars))
            result = lanes(f"insertelement {self.real} {result}, double {value}, i32 {lane}")
        lanes.finish(f"ret {self.real} {result}")
        return code(
            f"call {self.real} @{name}.{code.width}({', '.join(f'{self.real} {arg}' for arg in args)})"
        )

    def _patch(self, value: str, x: str, limit: float, general: Callable[[], str]) -> str:
        """`value` where |x| is within the limit. The general form is computed only if some lane needs it."""
        code = self.code
        beyond, usual = self._op("fcmp ogt", self._call("fabs", x), limit), code.block
        with code.only_if(code.any(beyond), seldom=True):
            patched, rare = self._where(beyond, general(), value), code.block
        return code.fresh(f"phi {self.real} [{value}, %{usual}], [{patched}, %{rare}]")

    def _small_wave(self, name: str, x: str) -> str:
        square = self._op("fmul", x, x)
        if name == "sin":
            return self._call("fma", self._op("fmul", x, square), self._series("sin", square), x)
        return self._call("fma", square, self._series("cos", square), 1.0)

    def _any_wave(self, name: str, x: str) -> str:
        count, rest = self._reduce(x, _HALF_PI)
        count = self._integer("add", count, int(name == "cos"))
        even = self._integer("icmp eq", self._integer("and", count, 1), 0)
        value = self._where(even, self._small_wave("sin", rest), self._small_wave("cos", rest))
        sign = self._integer("shl", self._integer("and", count, 2), 62)
        value = self._number(self._integer("xor", self._bits(value), sign))
        return self._patch(value, x, _LARGEST_ANGLE, lambda: self.library(name, x))

    def _wave(self, name: str, x: str) -> str:
        """A filter's increments are nearly always small, and then need no reduction."""
        return self._patch(self._small_wave(name, x), x, math.pi / 4, lambda: self._any_wave(name, x))

    def sin(self, x: str) -> str:
        return self._wave("sin", x)

    def cos(self, x: str) -> str:
        return self._wave("cos", x)

    def _small_expm1(self, x: str) -> str:
        return self._call("fma", self._op("fmul", x, x), self._series("exp", x), x)

    def _exponential(self, x: str, low: float, high: float) -> tuple[str, str]:
        """The k and p of exp(x) = 2ᵏ (1 + p), with x clamped."""
        x = self._where(self._op("fcmp olt", x, low), low, x)
        count, rest = self._reduce(self._where(self._op("fcmp ogt", x, high), high, x), _LOG_TWO)
        return count, self._small_expm1(rest)

    def _two_to(self, count: str, more: int = 0) -> str:
        return self._number(self._integer("shl", self._integer("add", count, 1023 + more), 52))

    def exp(self, x: str) -> str:
        return self._patch(self._op("fadd", self._small_expm1(x), 1.0), x, 0.35, lambda: self._any_exp(x))

    def _any_exp(self, x: str) -> str:
        count, excess = self._exponential(x, -746, 710)
        half = self._integer("ashr", count, 1)  # in two factors, to reach subnormals and overflow
        scale = self._two_to(half)
        return self._op(
            "fmul", self._call("fma", excess, scale, scale), self._two_to(self._integer("sub", count, half))
        )

    def expm1(self, x: str, high: float = 710) -> str:
        count, excess = self._exponential(x, -40, high)
        half = self._two_to(count, -1)
        value = self._op("fmul", self._call("fma", excess, half, self._op("fsub", half, 0.5)), 2.0)
        return self._where(self._integer("icmp eq", count, 0), excess, value)

    def tanh(self, x: str) -> str:
        grown = self.expm1(self._op("fmul", self._call("fabs", x), 2.0), 40)
        return self._call("copysign", self._op("fdiv", grown, self._op("fadd", grown, 2.0)), x)

    def log(self, x: str, correction: Operand = 0.0) -> str:
        tiny = self._op("fcmp olt", x, 2.0**-1022)
        bits = self._bits(self._where(tiny, self._op("fmul", x, 2.0**54), x))
        count = self._integer("ashr", self._integer("sub", bits, _SQRT_HALF_BITS), 52)
        excess = self._op(
            "fsub", self._number(self._integer("sub", bits, self._integer("shl", count, 52))), 1.0
        )
        rounded = self._number(self._integer("add", count, self._bits(self._value(_ROUNDER))))
        exponent = self._op("fsub", rounded, self._where(tiny, _ROUNDER + 54, _ROUNDER))
        # log(1 + f) = 2 atanh(s) with s = f / (2 + f), and 2s = f - sf.
        ratio = self._op("fdiv", excess, self._op("fadd", excess, 2.0))
        square = self._op("fmul", ratio, ratio)
        tail = self._op("fsub", self._op("fmul", square, self._series("log", square)), excess)
        tail = self._call("fma", ratio, tail, self._call("fma", exponent, _LOG_TWO[1], correction))
        value = self._call("fma", exponent, _LOG_TWO[0], self._op("fadd", excess, tail))
        value = self._where(self._op("fcmp olt", x, math.inf), value, x)
        return self._where(
            self._op("fcmp ogt", x, 0.0),
            value,
            self._where(self._op("fcmp oeq", x, 0.0), -math.inf, math.nan),
        )

    def log1p(self, x: str) -> str:
        total = self._op("fadd", x, 1.0)
        return self.log(total, self._op("fdiv", self._op("fsub", x, self._op("fsub", total, 1.0)), total))

    def arctan2(self, y: str, x: str) -> str:
        rise, run = self._call("fabs", y), self._call("fabs", x)
        steep = self._op("fcmp ogt", rise, run)
        low, high = self._where(steep, run, rise), self._where(steep, rise, run)
        infinite, scale = (
            self._op("fcmp oeq", low, math.inf),
            self._where(self._op("fcmp ogt", high, 1e300), 0.25, 1.0),
        )
        low, high = (self._where(infinite, 1.0, self._op("fmul", side, scale)) for side in (low, high))
        high = self._where(self._op("fcmp oeq", high, 0.0), 1.0, high)
        wide = self._op("fcmp ogt", low, self._op("fmul", high, math.tan(math.pi / 8)))
        above, below = self._op("fsub", low, high), self._op("fadd", low, high)
        ratio = self._op("fdiv", self._where(wide, above, low), self._where(wide, below, high))
        square = self._op("fmul", ratio, ratio)
        angle = self._call("fma", self._op("fmul", ratio, square), self._series("atan", square), ratio)
        angle = self._op("fadd", angle, self._where(wide, math.pi / 4, 0.0))
        angle = self._where(steep, self._op("fsub", math.pi / 2, angle), angle)
        angle = self._where(
            self._integer("icmp slt", self._bits(x), 0), self._op("fsub", math.pi, angle), angle
        )
        return self._where(self._op("fcmp uno", x, y), math.nan, self._call("copysign", angle, y))
