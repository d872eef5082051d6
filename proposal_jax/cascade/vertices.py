"""The products of decays, and of those interactions whose models a step does not have.

They are rare, and their models are costly to run and to compile. So they wait on a stack of their own, from which the
host sorts them by kind for the compiled samplers of `products`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from proposal_jax.cascade.environment import vertex_fields
from proposal_jax.cascade.photon_step import DEPOSIT
from proposal_jax.cascade.primaries import rounded
from proposal_jax.cascade.settling import Thinning
from proposal_jax.cascade.tracks import BOUND, CODES, MASSES, Species, Tracks, at_birth, tag_of
from proposal_jax.errors import InputError
from proposal_jax.matter import Medium, get_medium, get_particle
from proposal_jax.matter.constants import ELECTRON_MASS
from proposal_jax.matter.particles import HADRONIC_SHOWER
from proposal_jax.numerics.arrays import Real
from proposal_jax.numerics.compiler import on_device, serial_jit
from proposal_jax.numerics.random import Stream, descend, uniforms
from proposal_jax.numerics.vectors import Vector
from proposal_jax.processes.base import Kind
from proposal_jax.products import SecondarySampler, Variant, decay
from proposal_jax.runtime.programs import kept
from proposal_jax.transport.sector import Sector

# Rows in a call, and at a time for a model that integrates for each row.
_ROWS, _FEW = 1024, 16
_DEPOSIT = 0  # as a product's code


class _Made(NamedTuple):
    """Products, one in each row."""

    parent: np.ndarray  # the row of its vertex
    branch: np.ndarray
    pdg: np.ndarray
    energy: np.ndarray  # total
    direction: np.ndarray  # (3, rows)
    delay: np.ndarray  # in s


class Vertices:
    """Draws the products. A sampler is built when its kind of interaction first occurs in its medium."""

    def __init__(
        self,
        sectors: Sequence[Sector],
        variants: Sequence[Mapping[Kind, Variant]],
        struck: Sequence[set[Kind]],
        legacy: bool,
    ) -> None:
        """For each species, the `variants`, and the kinds in which an atomic electron is `struck`."""
        self._variants, self._struck, self._legacy = variants, struck, legacy
        media = [get_medium("vacuum") if sector.is_empty else sector.medium for sector in sectors]
        numbers = {medium: number for number, medium in enumerate(dict.fromkeys(media))}
        self._media, self._medium_of = list(numbers), np.array([numbers[medium] for medium in media])
        self._samplers: dict[tuple[int, Kind, Medium], tuple[str | None, Callable[..., Real]]] = {}

    def refresh(self) -> None:
        """Forget the samplers of users' variants, which may read variables that have changed."""
        self._samplers = {key: (revision, x) for key, (revision, x) in self._samplers.items() if revision is None}

    def resolve(
        self, vertices: Tracks, initial: np.ndarray, thinning: Thinning | None, accounts: dict[str, np.ndarray]
    ) -> Tracks:
        """The particles to follow, and a row for each deposit. The rest goes into the `accounts` of the primaries.

        `initial` has the total energy of each of these.
        """

        def book(account: str, rows: np.ndarray, energy: Any) -> None:
            primary, weight = vertices.primary[rows], 1.0 if vertices.weight is None else vertices.weight[rows]
            np.add.at(accounts[account], primary, rounded(weight * energy, initial[primary]))

        made = _Made(*(np.concatenate(column, axis=-1) for column in zip(*self._products(vertices, book), strict=True)))
        is_deposit, species = made.pdg == _DEPOSIT, (made.pdg[:, None] == CODES).argmax(1).astype(np.int32)
        followed, is_hadron = np.take(CODES, species) == made.pdg, made.pdg == HADRONIC_SHOWER
        book("hadrons", made.parent, made.energy * is_hadron)
        book("neutrinos", made.parent, made.energy * ~(followed | is_deposit | is_hadron))
        key, gain = descend(vertices.key[made.parent], made.branch.astype(np.uint64)), np.ones(len(species))
        paths, lot = at_birth(key)
        if thinning is not None:
            energies = (
                initial[vertices.primary[made.parent]],
                np.where(followed, np.maximum(made.energy, 1e-300), np.inf),
            )
            gain = thinning.gain(*energies, vertices.weight[made.parent], lot)
            book("thinned", made.parent, (1 - gain) * made.energy)
        book("rest_mass", made.parent, gain * np.take(BOUND, species))
        own = jax.tree.map(lambda column: column[made.parent], vertices)
        kinetic = np.where(is_deposit, made.energy, np.maximum(made.energy - np.take(MASSES, species), 0))
        products = own._replace(
            energy=kinetic,
            key=key,
            direction=Vector(*made.direction),
            memo=DEPOSIT * is_deposit.astype(np.int64),
            time=None if own.time is None else own.time + made.delay,
            weight=None if own.weight is None else own.weight * gain,
            paths=paths,
            tag=tag_of(own.primary, species),
        )
        rows = np.flatnonzero((followed | is_deposit) & (gain > 0))
        return jax.tree.map(lambda column: column[rows], products)

    def _products(self, vertices: Tracks, book: Any) -> Iterator[_Made]:
        sector, kinds, component = vertex_fields(vertices.paths)
        groups = np.stack([vertices.species, kinds, self._medium_of[sector]])
        labels = np.ravel_multi_index(tuple(groups), groups.max(1) + 1)
        for label in np.unique(labels):
            rows = np.flatnonzero(labels == label)
            (species, kind, medium), own = (
                groups[:, rows[0]].tolist(),
                jax.tree.map(lambda x, rows=rows: x[rows], vertices),
            )
            energy, direction = own.energy + MASSES[species], np.array(own.direction)
            if not kind:
                yield self._decays(species, self._media[medium], rows, own.key, energy, direction)
                continue
            variant, lost = self._variants[species][Kind(kind)], own.memo.view(float)
            numbers = np.stack([energy, lost, component[rows], *direction])
            pdg, energies, *directions = self._sample(species, variant, self._media[medium], own.key, numbers)
            # What the products do not carry stays with the atom. A photon that goes on is one of them.
            struck, ends = ELECTRON_MASS * (kind in self._struck[species]), variant.absorbs | (lost >= energy)
            left = np.where(ends | (species == Species.PHOTON), energy, lost) + struck - energies.sum(0)
            book("rest_mass", rows, -struck - ends * BOUND[species])
            branch, parent = np.divmod(np.arange(pdg.size), len(rows))
            yield _Made(
                rows[parent], branch, pdg.ravel(), energies.ravel(), np.reshape(directions, (3, -1)), 0.0 * parent
            )
            some = np.flatnonzero(abs(left) > 1e-14 * energy)
            yield _Made(
                rows[some], 0 * some + len(pdg), 0 * some + _DEPOSIT, left[some], direction[:, some], 0.0 * some
            )

    def _sample(
        self, species: int, variant: Variant, medium: Medium, keys: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """As `_products` below, without a charged parent that goes on."""
        name = species, variant.kind, medium
        if name not in self._samplers:
            matter = get_medium("hydrogen") if medium.is_vacuum else medium
            sampler = SecondarySampler(CODES[species], matter, variant, kinds=[variant.kind])
            self._samplers[name] = sampler.revision, _compiled(sampler)
        count, parts = len(keys), []
        for start in range(0, count, _ROWS):
            rows = np.minimum(np.arange(start, start + _ROWS), count - 1)
            parts.append(self._samplers[name][1](keys[rows], numbers[:, rows], np.int32(min(count - start, _ROWS))))
        found = np.concatenate(parts, axis=2)[:, int(species != Species.PHOTON and not variant.absorbs) :, :count]
        if not np.isfinite(found).all():
            raise InputError(f"{type(variant).__name__} gives a product that is not finite; make its sample finite.")
        return found

    def _decays(
        self,
        species: int,
        medium: Medium,
        rows: np.ndarray,
        keys: np.ndarray,
        energy: np.ndarray,
        direction: np.ndarray,
    ) -> _Made:
        options: Any = {"seed": 0, "index": keys, "medium": None if self._legacy else medium, "legacy": self._legacy}
        made = decay(get_particle(CODES[species]), energy, direction=direction.T, **options)
        return _Made(rows[made.parent], abs(made.pdg), made.pdg, made.energy, made.direction.T, made.time)


def _compiled(sampler: SecondarySampler) -> Callable[..., Real]:
    """`_products` of this sampler, which is flattened only once."""
    leaves, structure = jax.tree.flatten(on_device(sampler))
    return partial(_compiled_for(structure), leaves)


@cache
def _compiled_for(structure: Any) -> Callable[..., Real]:
    def sample(leaves: list[Any], *arguments: Any) -> Real:
        return _products(jax.tree.unflatten(structure, leaves), *arguments)

    return serial_jit(kept(sample, structure))


def _products(sampler: SecondarySampler, keys: Real, numbers: Real, count: Real) -> Real:
    """The code, energy and direction of each product, in the shape (5, products, rows), for the first `count` rows."""
    ((kind, variant),) = sampler.variants.items()
    width = _FEW if variant.is_costly else _ROWS

    def some(turn: Real, found: Real) -> Real:
        key, own = (lax.dynamic_slice_in_dim(x, turn * width, width, axis=-1) for x in (keys, numbers))
        (energy, loss, component, *direction), u = own, uniforms(0, key, 0, Stream.SECONDARIES)
        outgoing = sampler.sample(kind, energy, loss, Vector(*direction), component.astype(jnp.int32), u)
        made = jnp.stack([jnp.stack(jnp.broadcast_arrays(p.pdg, p.energy, *p.direction)) for p in outgoing], axis=1)
        return lax.dynamic_update_slice_in_dim(found, made, turn * width, axis=2)

    return lax.fori_loop(0, -(-count // width), some, jnp.zeros((5, variant.count, _ROWS)))
