"""Running sums from which a mean, its derivatives and the errors of both follow.

A particle with the weight w, the observable F, the derivative D of F along its tangent and the score S contributes
G = D + (F − ⟨F⟩) S to the derivative. ⟨F⟩ is only known at the end, so the sums use a provisional centre c, with
f = F − c and A = D + f S. They can be moved to any other centre.
"""

from typing import NamedTuple

import jax
import numpy as np

from proposal_jax.numerics.arrays import Real


class Sums(NamedTuple):
    """Σ w x and Σ w² x, along the first axis, for x = 1, f, f², S, S², A, A S and A².

    The second axis runs over the parameters, and the third over the observable's components. Both may have length 1.
    """

    centre: Real
    one: Real
    f: Real
    ff: Real
    s: Real
    ss: Real
    a: Real
    a_s: Real
    aa: Real

    def about(self, centre: Real) -> "Sums":
        """The sums that another centre would have given."""
        d = self.centre - centre
        return self._replace(
            centre=centre,
            f=self.f + d * self.one,
            ff=self.ff + d * (2 * self.f + d * self.one),
            a=self.a + d * self.s,
            a_s=self.a_s + d * self.ss,
            aa=self.aa + d * (2 * self.a_s + d * self.ss),
        )

    def plus(self, other: "Sums") -> "Sums":
        return jax.tree.map(np.add, self, other.about(self.centre))._replace(centre=self.centre)

    def estimates(self) -> tuple[Real, Real, Real, Real]:
        """The weighted mean and its error (components,), and its derivatives and theirs (parameters, components)."""
        weight = self.one[0]
        final = self.about(self.centre + self.f[0, 0] / weight[0])
        gradient = final.a[0] / weight
        spread = final.aa[1] - gradient * (2 * final.a[1] - gradient * final.one[1])
        error, gradient_error = (np.sqrt(np.maximum(x, 0)) / abs(weight) for x in (final.ff[1], spread))
        return final.centre, error[0], gradient, gradient_error
