import numpy as np
import pytest

from pdrcon import PDRCONSpec
from pdrcon.solvers.screening import component_labels
from pdrcon.solvers.task import task_of


@pytest.mark.parametrize(("lambda2", "components"), [(0.05, 2), (0.15, 4)])
def test_fusion_with_an_absent_twin_parts_two_variables(lambda2, components):
    # The edge comes in only if its covariance exceeds lambda1 + lambda2.
    S = np.eye(4)
    S[0, 1] = S[1, 0] = 0.4
    assert len(set(component_labels(task_of(PDRCONSpec(0.3, lambda2), S)))) == components
