import numpy as np

from pdrcon.solvers.kernels import minimise_pair

# The edges of the six cones. A convex function that rises along all of them is at its minimum.
RAYS = np.array([[1, 0], [1, 1], [0, 1], [-1, 0], [-1, -1], [0, -1]])


def test_no_ray_leads_down_from_the_minimiser_and_every_face_is_reached():
    rng, faces = np.random.default_rng(0), set()
    for _ in range(3000):
        root, pull, weights = rng.normal(size=(2, 3)), rng.normal(0, 2, 2), rng.random(3)
        H = root @ root.T
        x, y = minimise_pair(H[0, 0], H[1, 1], H[0, 1], *pull, *weights)
        signs = np.sign([x, y, x - y])
        moves = np.column_stack((RAYS, RAYS[:, 0] - RAYS[:, 1]))
        slopes = RAYS @ (H @ (x, y) - pull) + np.where(signs, signs * moves, abs(moves)) @ weights
        assert slopes.min() > -1e-9
        faces.add(tuple(signs))
    assert len(faces) == 13  # Six cones, six rays and the origin.
