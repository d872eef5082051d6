"""The secondaries of a batch of stochastic losses."""

from typing import Any

import numpy as np

from proposal_jax.errors import InputError, check_each
from proposal_jax.matter import Medium, ParticleDef, get_medium, get_particle
from proposal_jax.matter.particles import HADRONIC_SHOWER
from proposal_jax.numerics.compiler import on_device, quick_jit
from proposal_jax.numerics.random import Stream, check_seed
from proposal_jax.numerics.revisions import cached_unless_foreign
from proposal_jax.numerics.vectors import Vector
from proposal_jax.processes.base import Kind
from proposal_jax.products import batch
from proposal_jax.products.container import Products
from proposal_jax.products.interactions.registry import Choice, choose_variants
from proposal_jax.products.interactions.sampler import SecondarySampler
from proposal_jax.products.interactions.variant import UNIFORMS, Variant
from proposal_jax.transport.scattering.inputs import as_energies, as_kind, as_numbers, check_losses

_sample = quick_jit(SecondarySampler.sample, static_argnums=1)


@cached_unless_foreign
def _sampler(variant: Variant, particle: ParticleDef, medium: Medium) -> SecondarySampler:
    return on_device(SecondarySampler(particle, medium, variant, kinds=[variant.kind]))


def secondaries(
    particle: str | int | ParticleDef,
    medium: str | Medium,
    kind: Any,
    energy: Any,
    loss: Any,
    position: Any = (0.0, 0.0, 0.0),
    direction: Any = (0.0, 0.0, 1.0),
    time: Any = 0.0,
    component: Any = None,
    parent: Any = None,
    *,
    seed: int,
    index: Any = None,
    step: Any = 0,
    variants: Choice = (),
    survivors: bool = True,
    legacy: bool = False,
) -> Products:
    """The particles that leave stochastic interactions. The arrays broadcast to one flat batch.

    Args:
        kind: `Kind` codes, or one name such as "brems".
        energy: the parent's total energy before the interaction, in MeV; `direction` is also that before it.
        loss: the energy lost. It is not read where the parent is absorbed.
        component: the index of the nucleus in `medium.components`; not needed if there is only one.
        parent: a label that the products carry; by default the number of the row.
        index, step: with `seed`, the key of the random numbers (64 and 32 bits); by default the number of the row.
        variants: models that replace the defaults, as objects or names in `VARIANTS`.
        survivors: whether a parent that survives is listed, as the first product of its interaction.
    """
    particle, medium, key = get_particle(particle), get_medium(medium, legacy), check_seed(seed)
    known = choose_variants(particle, variants, legacy)
    if component is None and len(medium.components) > 1:
        names = ", ".join(f"{i} for {nucleus.name}" for i, nucleus in enumerate(medium.components))
        raise InputError(f"component is None; give the nucleus of {medium.name} that was hit: {names}.")
    events = batch.as_columns(
        position,
        direction,
        time,
        parent,
        kind=batch.as_whole_numbers("kind", as_kind(kind) if isinstance(kind, str) else kind, max(Kind) + 1),
        energy=as_energies(energy, particle),
        loss=as_numbers("loss", loss),
        component=batch.as_whole_numbers("component", 0 if component is None else component, len(medium.components)),
        index=None if index is None else batch.as_whole_numbers("index", index, 2**64, np.uint64),
        step=batch.as_whole_numbers("step", step, 2**32),
    )
    kinds, index = events["kind"], events.get("index", np.arange(len(events["kind"])))
    _check_events(events, particle, known)
    present = {int(kind): variant for kind, variant in known.items() if (kinds == kind).any()}
    skipped = {kind: int(not (survivors or variant.absorbs or variant.count == 0)) for kind, variant in present.items()}
    samplers = {kind: _sampler(variant, particle, medium) for kind, variant in present.items()}

    def sample(kind: int, rows: np.ndarray) -> tuple[batch.Outgoing, ...]:
        u = batch.draw(key, index[rows], events["step"][rows], Stream.SECONDARIES, UNIFORMS)
        energy, loss, direction, component = (events[n][rows] for n in ("energy", "loss", "direction", "component"))
        outgoing = _sample(samplers[kind], Kind(kind), energy, loss, Vector.from_array(direction), component, u)
        return outgoing[skipped[kind] :]

    sizes = {kind: variant.count - skipped[kind] for kind, variant in present.items()}
    products, origin = batch.collect(events, kinds, sizes, sample)
    hadrons = np.flatnonzero(products.pdg == HADRONIC_SHOWER)
    nuclei = np.array([(nucleus.z, nucleus.a) for nucleus in medium.components])
    products.target_z[hadrons], products.target_a[hadrons] = nuclei[events["component"][origin[hadrons]]].T
    return products


def _check_events(events: batch.Columns, particle: ParticleDef, known: dict[Kind, Variant]) -> None:
    kinds, energy = events["kind"], events["energy"]
    choices = ", ".join(f"{int(kind)} ({kind.key})" for kind in known) or "none"
    check_each("kind", kinds, np.isin(kinds, list(known)), f"give a kind that {particle.name} has: {choices}")
    absorbed = np.isin(kinds, [kind for kind, variant in known.items() if variant.absorbs])
    check_losses(np.where(absorbed, 0, events["loss"]), energy, particle)
    for kind in (kind for kind, variant in known.items() if variant.threshold):
        field, least = "energy" if known[kind].absorbs else "loss", known[kind].threshold
        valid = (kinds != kind) | (events[field] >= least * (1 - 1e-9))
        check_each(field, events[field], valid, f"{kind.key} needs at least {least:.6g} MeV for the pair")
