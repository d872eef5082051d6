"""`pp.particle`: definitions such as `MuMinusDef`, states, losses and the result of a propagation."""

from proposal_jax.compat.definitions import Interaction_Type, Particle_Type, get_ParticleDef_for_type
from proposal_jax.compat.facade import module_getattr
from proposal_jax.compat.particle_def import DEFINITIONS, ParticleDef, ParticleDefBuilder
from proposal_jax.compat.states import ContinuousLoss, Loss, ParticleState, StochasticLoss
from proposal_jax.compat.track import Secondaries

__all__ = [
    "ContinuousLoss",
    "Interaction_Type",
    "Loss",
    "ParticleDef",
    "ParticleDefBuilder",
    "ParticleState",
    "Particle_Type",
    "Secondaries",
    "StochasticLoss",
    "get_ParticleDef_for_type",
    *DEFINITIONS,
]
globals().update(DEFINITIONS)
__getattr__ = module_getattr(globals(), "pj.get_particle, pj.Particles and pj.Result")
