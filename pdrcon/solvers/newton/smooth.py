"""Newton steps where the face never changes, as for an MLE. One factorisation serves several."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.solvers.newton import face as faces
from pdrcon.solvers.newton.products import Product, hessian_and_inverse
from pdrcon.solvers.newton.quadratic import Quadratic

# Conjugate gradients seldom need fewer steps than this, so a cheaper factorisation goes first.
_USUAL_STEPS = 12
_Products: TypeAlias = tuple[Product, Product]


@dataclass
class SmoothSteps:
    """Remembers the last factorisation, and whether plain conjugate gradients have failed."""

    is_hard: bool = False
    _index: Array | None = None
    _inverse: Product | None = None

    def __call__(
        self, model: Quadratic, accuracy: float, products: _Products | None = None
    ) -> Array:
        """Return the Newton step to a relative `accuracy`, given any `products` at hand."""
        face, step = faces.face_of(model, model.t, np.zeros(len(model.t))), np.zeros(len(model.t))
        step[face.free] = self._on(model, face, accuracy, products)
        return step

    def _on(
        self, model: Quadratic, face: faces.Face, accuracy: float, products: _Products | None
    ) -> Array:
        if self._index is not None and not np.array_equal(face.index, self._index):
            self._inverse = None
        size = faces.direct_size(model, face)
        cheap = faces.steps_for_one_factorisation(len(face.free), len(model.T), size) < _USUAL_STEPS
        iterate = self._inverse is not None or not (self.is_hard or cheap)
        if size > faces.MOST_DIRECT or (iterate and not faces.needs_care(model, face)):
            hessian, inverse = products or hessian_and_inverse(model, face.index)
            step, done = faces.conjugate_gradients(
                model, face, accuracy, (hessian, self._inverse or inverse)
            )
            if done:
                return step
            self.is_hard = True
        if faces.has_fewer_constraints(model, face):
            return faces.factorise(model, face)
        self._index, self._inverse = face.index, faces.inverse_hessian(model, face)
        return self._inverse(-face.gradient)
