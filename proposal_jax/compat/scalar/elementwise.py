"""JAX's elementwise operations as Python expressions.

Every float is a double, and only unsigned integers wrap around.
"""

import math
import struct
from statistics import NormalDist
from typing import Any

from proposal_jax.compat.scalar.listing import UnsupportedError

#: What Python raises where IEEE 754 gives an infinity or a NaN, and where XLA would read beside a table.
FAULTS = (ArithmeticError, ValueError, IndexError)

_FUNCTIONS = ("asin", "asinh", "atan", "cbrt", "cos", "erf", "exp", "expm1", "log", "log1p", "sin", "sqrt")

#: All that the expressions refer to.
NAMESPACE: dict[str, Any] = (
    {name: getattr(math, name) for name in (*_FUNCTIONS, "atan2", "floor", "pow", "inf", "nan")}
    | {f"pack_{code}": struct.Struct(code).pack for code in "dqQ"}
    | {f"unpack_{code}": struct.Struct(code).unpack for code in "dqQ"}
    | {"normal_quantile": NormalDist().inv_cdf, "FAULTS": FAULTS}
)

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_NUMBERS = {name: f"{{0}} {sign} {{1}}" for name, sign in _SIGNS.items()} | {
    "abs": "abs({0})",
    "neg": "-{0}",
    "square": "{0} * {0}",
    "max": "{1} if {0} < {1} else {0}",
    "min": "{1} if {0} > {1} else {0}",
}
_INTEGERS = _NUMBERS | {"and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} ^ {1}", "shift_left": "{0} << {1}"}
#: By the kind of the last operand's type.
_TEMPLATES = {
    "f": _NUMBERS
    | {name: f"{name}({{0}})" for name in _FUNCTIONS}
    | {
        "div": "{0} / {1}",
        "pow": "pow({0}, {1})",
        "atan2": "atan2({0}, {1})",
        "rsqrt": "1.0 / sqrt({0})",
        "floor": "float(floor({0}))",
        "erf_inv": f"normal_quantile(({{0}} + 1.0) / 2.0) * {math.sqrt(0.5)}",
    },
    "i": _INTEGERS | {"shift_right_arithmetic": "{0} >> {1}"},
    "u": _INTEGERS | {"shift_right_logical": "{0} >> {1}"},
    "b": {"and": "{0} and {1}", "or": "{0} or {1}", "not": "not {0}", "eq": "{0} == {1}", "ne": "{0} != {1}"},
}
_WRAPPING = ("add", "sub", "mul", "neg", "square", "shift_left")
_CODES = {"float64": "d", "int64": "q", "uint64": "Q"}


def template_of(equation: Any, inverse: bool = False) -> str:
    """The expression for one element, with {0}, {1} and {2} for the operands. A bitcast also has an `inverse`."""
    name, source, target = equation.primitive.name, equation.invars[-1].aval.dtype, equation.outvars[0].aval.dtype
    wrap = f" & {2 ** (8 * target.itemsize) - 1}" if target.kind == "u" else ""
    match name:
        case _ if "c" in (source.kind, target.kind):
            raise UnsupportedError("complex")
        case "select_n" if equation.invars[0].aval.dtype == bool:
            return "{2} if {0} else {1}"
        case "integer_pow" if source.kind == "f":
            return "{0} * {0}" if equation.params["y"] == 2 else f"{{0}} ** {equation.params['y']}"
        case "convert_element_type":
            if source.kind in ("f" if target.kind == "f" else "iu" if target.kind == "i" else ""):
                return "{0}"
            return {"f": "float({0})", "b": "{0} != 0"}.get(target.kind, "int({0})" + wrap)
        case "bitcast_convert_type" if source.name in _CODES and target.name in _CODES:
            source, target = (target, source) if inverse else (source, target)
            return f"unpack_{_CODES[target.name]}(pack_{_CODES[source.name]}({{0}}))[0]"
        case _ if name in _TEMPLATES.get(source.kind, ()):
            template = _TEMPLATES[source.kind][name]
            return f"({template}){wrap}" if name in _WRAPPING and wrap else template
    raise UnsupportedError(name)
