"""From a jaxpr to a `Listing`. An array becomes an array of names, so all that only moves its elements is free."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from proposal_jax.compat.scalar.elementwise import template_of
from proposal_jax.compat.scalar.listing import Listing, UnsupportedError, literal
from proposal_jax.numerics.compiler import is_literal

_SMALL = 64  # the most elements of an array that is taken apart
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}  # the parameter that holds the callee
_FOLDS = {"reduce_sum": "{0} + {1}", "cumsum": "{0} + {1}", "reduce_or": "{0} | {1}", "reduce_and": "{0} & {1}"}


class Table(NamedTuple):
    """A part of a large constant, which can only be looked up."""

    name: str
    offset: int
    shape: tuple[int, ...]


class Unroller:
    """Writes the operations of jaxprs into a `listing`. `tables` are the large constants that they hold."""

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.tables: dict[str, np.ndarray] = {}

    def given(self, name: str, shape: tuple[int, ...]) -> Any:
        """The value for a flat sequence that will have this `name`."""
        if (size := math.prod(shape)) > _SMALL:
            return Table(name, 0, shape)
        return np.array([self.listing.add("{0}[{1}]", name, str(i)) for i in range(size)], object).reshape(shape)

    def constant(self, value: Any, dtype: Any = None) -> Any:
        array = np.asarray(value, dtype)
        if array.dtype.kind == "c":
            raise UnsupportedError("complex")
        if array.size <= _SMALL:
            return np.array(list(map(literal, array.ravel().tolist())), object).reshape(array.shape)
        self.tables[name := f"t{len(self.tables)}"] = array
        return Table(name, 0, array.shape)

    def call(self, traced: Any, inputs: Sequence[Any]) -> list[Any]:
        """The values that a jaxpr returns."""
        jaxpr = traced.jaxpr
        values = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*map(self.constant, traced.consts), *inputs], strict=True)
        )

        def value_of(atom: Any) -> Any:
            return self.constant(atom.val, atom.aval.dtype) if is_literal(atom) else values[atom]

        for equation in jaxpr.eqns:
            results = self._apply(equation, list(map(value_of, equation.invars)))
            listed = results if isinstance(results, list) else [results]
            arrays = (x if isinstance(x, Table) else np.asarray(x, object) for x in listed)
            values.update(zip(equation.outvars, arrays, strict=True))
        return list(map(value_of, jaxpr.outvars))

    def _each(self, template: str, *operands: Any) -> Any:
        return np.asarray(
            np.frompyfunc(functools.partial(self.listing.add, template), len(operands), 1)(*operands), object
        )

    def _apply(self, equation: Any, operands: list[Any]) -> Any:
        name, given = equation.primitive.name, equation.params
        shape = equation.outvars[0].aval.shape
        first: Any = operands[0] if operands else None
        match name:
            case "jit" if given["name"] == "fast_log" and not isinstance(first, Table):
                return self._each("log({0})", first)
            case _ if name in _CALLS:
                return self.call(given[_CALLS[name]], operands)
            case "optimization_barrier" | "stop_gradient" | "copy":
                return operands
            case "cond" if len(given["branches"]) == 2:
                no, yes = (self.call(branch, operands[1:]) for branch in given["branches"])
                return [self._each("{2} if {0} else {1}", first, *pair) for pair in zip(no, yes, strict=True)]
            case "scan" if given["length"] <= _SMALL:
                return self._scan(equation, operands)
            case "reshape" if isinstance(first, Table) and given["dimensions"] is None:
                return first._replace(shape=shape)
            case "slice" if isinstance(first, Table) and len(shape) == 1 and given["strides"] in (None, (1,)):
                return Table(first.name, first.offset + given["start_indices"][0], shape)
            case _ if math.prod(shape) > _SMALL or any(isinstance(x, Table) for x in operands[1:]):
                raise UnsupportedError("large")
            case "gather":
                return self._gather(given, *operands)
            case "dynamic_slice":
                return self._look_up(first, dict(enumerate(operands[1:])), shape, clamp=True)
            case _ if isinstance(first, Table):
                raise UnsupportedError("large")
            case "iota":
                return self.constant(np.indices(shape)[given["dimension"]], given["dtype"])
            case _ if name in _FOLDS and not given.get("reverse") and first.size:
                add = np.frompyfunc(functools.partial(self.listing.add, _FOLDS[name]), 2, 1)
                if name == "cumsum":
                    return add.accumulate(first, given["axis"])
                return functools.reduce(lambda x, axis: add.reduce(x, axis), sorted(given["axes"])[::-1], first)
            case "complex":  # `once_together` joins two numbers only to part them again.
                return self._each("{0}, {1}", *operands)
            case "real" | "imag":
                return np.frompyfunc(lambda x: self.listing.expressions[x][1][name == "imag"], 1, 1)(first)
            case "bitcast_convert_type":
                return self._bitcast(equation, first)
        if (moved := _moved(name, given, shape, operands)) is not None:
            return moved
        template = template_of(equation)
        return first if template == "{0}" else self._each(template, *operands)

    def _bitcast(self, equation: Any, operand: Any) -> Any:
        there, back = template_of(equation), template_of(equation, inverse=True)

        def cast(name: str) -> str:
            template, operands = self.listing.expressions.get(name, ("", ()))
            return operands[0] if template == back else self.listing.add(there, name)

        return np.frompyfunc(cast, 1, 1)(operand)

    def _scan(self, equation: Any, operands: list[Any]) -> list[Any]:
        """What is scanned over has one more axis outside than inside. The parameters that say so vary by release."""
        given, body = equation.params, equation.params["jaxpr"].jaxpr
        whole, carried = (
            sum(outer.aval.ndim == inner.aval.ndim for outer, inner in zip(*pair, strict=True))
            for pair in ((equation.invars, body.invars), (equation.outvars, body.outvars))
        )
        fixed = whole - carried
        carry, rows, order = operands[fixed : fixed + carried], [], -1 if given["reverse"] else 1
        if any(isinstance(x, Table) for x in operands[fixed:]):
            raise UnsupportedError("large")
        for i in range(given["length"])[::order]:
            results = self.call(
                given["jaxpr"], [*operands[:fixed], *carry, *(x[i, ...] for x in operands[fixed + carried :])]
            )
            carry = results[:carried]
            rows.append(results[carried:])
        return [*carry, *(np.stack(column) for column in zip(*rows[::order], strict=True))]

    def _gather(self, given: dict[str, Any], table: Any, indices: Any) -> Any:
        axes, mode = given["dimension_numbers"], given["mode"].name
        if axes.operand_batching_dims or mode not in ("PROMISE_IN_BOUNDS", "CLIP"):
            raise UnsupportedError("gather")
        starts = {axis: indices[..., i] for i, axis in enumerate(axes.start_index_map)}
        found = self._look_up(table, starts, given["slice_sizes"], clamp=mode == "CLIP")
        batch = indices.ndim - 1
        found = found.squeeze(tuple(batch + axis for axis in axes.collapsed_slice_dims))
        return np.moveaxis(found, range(batch, found.ndim), axes.offset_dims)

    def _look_up(self, table: Any, starts: dict[int, Any], sizes: tuple[int, ...], clamp: bool) -> Any:
        """The block of `sizes` at each of the `starts`. Its axes come last."""
        if not isinstance(table, Table):
            table = Table(
                self.listing.add("".join(f"{{{i}}}, " for i in range(table.size)), *table.ravel()), 0, table.shape
            )
        terms = []
        for axis, start in starts.items():
            last, stride = table.shape[axis] - sizes[axis], math.prod(table.shape[axis + 1 :])
            start = self._each(f"0 if {{0}} < 0 else {last} if {{0}} > {last} else {{0}}", start) if clamp else start
            terms.append(start if stride == 1 else self._each(f"{{0}} * {stride}", start))
        first = functools.reduce(functools.partial(self._each, "{0} + {1}"), terms)
        offsets = table.offset + np.ravel_multi_index(tuple(np.indices(sizes)), table.shape)

        def entry(start: str, offset: int) -> str:
            return self.listing.add(f"{{0}}[{{1}} + {offset}]" if offset else "{0}[{1}]", table.name, start)

        return np.asarray(np.frompyfunc(entry, 2, 1).outer(first, offsets), object)


def _moved(name: str, given: dict[str, Any], shape: tuple[int, ...], operands: list[Any]) -> Any:
    """The result of an operation that computes nothing; None for any other."""
    first = operands[0]
    match name:
        case "broadcast_in_dim" if sorted(kept := list(given["broadcast_dimensions"])) == kept:
            return np.broadcast_to(np.expand_dims(first, [i for i in range(len(shape)) if i not in kept]), shape)
        case "reshape" | "squeeze" if name == "squeeze" or given["dimensions"] is None:
            return first.reshape(shape)
        case "slice":
            strides = given["strides"] or [1] * len(shape)
            return first[(*map(slice, given["start_indices"], given["limit_indices"], strides), ...)]
        case "concatenate":
            return np.concatenate(operands, given["dimension"])
        case "stack":
            return np.stack(operands, given["axis"])
        case "unstack":
            return list(np.moveaxis(first, given["axis"], 0))
        case "split":
            return np.split(first, np.cumsum(given["sizes"])[:-1], given["axis"])
        case "transpose":
            return first.transpose(given["permutation"])
    return None
