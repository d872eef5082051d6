"""Recorders as users write them."""

import jax.numpy as jnp
import numpy as np

import proposal_jax as pj

KINDS = np.array([pj.Kind.IONIZ, pj.Kind.BREMS, pj.Kind.EPAIR, pj.Kind.PHOTO])


class ByKind(pj.Recorder):
    """A dict with an array and a small integer for each track."""

    def init(self):
        return {"lost": jnp.zeros(4), "count": jnp.int16(0)}

    def update(self, state, step):
        return {
            "lost": state["lost"] + (step.kind == KINDS[:, None]) * step.loss,
            "count": state["count"] + (step.kind > 0),
        }


class Largest(pj.Recorder):
    """For the whole run, and no sum."""

    per_run = True

    def init(self):
        return -1.0

    def update(self, state, step):
        return jnp.maximum(state, step.loss.max())

    def merge(self, first, second):
        return jnp.maximum(first, second)


class Spectrum(pj.Recorder):
    """With fields of every sort, and a record that is no sum of the pieces' records."""

    per_run = True
    bins: int = 8
    unit: str = "MeV"
    scale: float = 1.0

    def init(self):
        return jnp.zeros(self.bins)

    def update(self, state, step):
        decade = jnp.clip(jnp.log10(step.loss * self.scale + 1), 0, self.bins - 1).astype(int)
        return state.at[decade].add(step.weight * (step.kind > 0))

    def finish(self, state):
        return {"weight": state, "share": state / jnp.maximum(state.sum(), 1e-300)}


class Gaps(pj.RowRecorder):
    """Rows, and a state: the distance since the last stochastic loss."""

    def init(self):
        return 0.0

    def update(self, state, step):
        return jnp.where(step.kind > 0, 0.0, state + step.length)

    def rows(self, state, step):
        return [(step.kind > 0, {"gap": state + step.length, "place": step.position, "hard": step.loss > 1e5})]
