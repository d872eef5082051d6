"""A straight-line program on Python numbers, and its source text."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

_DEEPEST = 24  # nested expressions; Python's parser takes some 200 brackets


class UnsupportedError(Exception):
    """The formula is too long for Python, or has an operation that only XLA can run."""


class Listing:
    """Expressions in the order of their making. Each has a name, and refers to names and literals.

    The `arguments` change from call to call. What does not depend on them is worked out once.
    """

    def __init__(self, arguments: Sequence[str], longest: int) -> None:
        self.arguments, self._longest = list(arguments), longest
        self._varying = set(arguments)
        self._names: dict[tuple[str, tuple[str, ...]], str] = {}
        self.expressions: dict[str, tuple[str, tuple[str, ...]]] = {}

    def add(self, template: str, *operands: str) -> str:
        """The name of `template.format(*operands)`."""
        if (name := self._names.get((template, operands))) is None:
            name = self._names[template, operands] = f"v{len(self._names)}"
            self.expressions[name] = template, operands
            if not self._varying.isdisjoint(operands):
                self._varying.add(name)
            if len(self._varying) > 2 * self._longest:  # Some will turn out to be unused.
                raise UnsupportedError("too long")
        return name

    def source(self, constants: Sequence[str], results: Sequence[str]) -> str:
        """A function `bind(otherwise, *constants)`, which returns the function of the `arguments`.

        Where Python raises and IEEE 754 would go on with an infinity or a NaN, that function asks `otherwise`.
        An expression with one reader is written into it, so a branch that is not selected is not computed.
        """
        reads = Counter(results)
        for name, (template, operands) in reversed(self.expressions.items()):
            for place, operand in enumerate(operands if reads[name] else ()):
                crosses = name in self._varying and operand not in self._varying
                reads[operand] += template.count(f"{{{place}}}") + crosses
        if sum(name in self._varying for name in +reads) > self._longest:
            raise UnsupportedError("too long")

        nested: dict[str, tuple[str, int]] = {}
        once, always = [], []
        for name, (template, operands) in self.expressions.items():
            if reads[name]:
                parts = [nested.get(operand, (operand, 0)) for operand in operands]
                text, depth = template.format(*(part for part, _ in parts)), 1 + max(depth for _, depth in parts)
                if reads[name] == 1 and depth < _DEEPEST and name not in results:
                    nested[name] = f"({text})", depth
                elif name in self._varying:
                    always.append(f"   {name} = {text}")
                else:
                    once.append(f" {name} = {text}")
        arguments = ", ".join(self.arguments)
        return "\n".join([
            f"def bind(otherwise, {', '.join(constants)}):",
            *once,
            f" def formula({arguments}):",
            "  try:",
            *always,
            f"   return {', '.join(results)}",
            "  except FAULTS:",
            f"   return otherwise({arguments})",
            " return formula",
        ])  # fmt: skip


def literal(number: Any) -> str:
    """A Python number as source text."""
    if not math.isfinite(number):
        return "nan" if math.isnan(number) else "inf" if number > 0 else "(-inf)"
    return f"({number!r})" if math.copysign(1, number) < 0 else repr(number)
