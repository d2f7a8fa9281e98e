import numpy as np
import pytest

from cvxprecode.solving.branching import branch_and_bound

ROOT = np.array([[0.0], [10.0]])


def bumps(x):
    return np.sin(5 * x) + np.sin(x / 2)


HIGHEST = bumps(np.linspace(0, 10, 10**6)).max()


def examine(boxes):
    """The slope of the function is at most 5.5."""
    low, high = boxes[:, 0], boxes[:, 1]
    middle = (low + high) / 2
    halves = np.stack([np.stack([low, middle], 1), np.stack([middle, high], 1)], 1)
    return (bumps(middle) + 5.5 * (high - middle))[:, 0], middle, bumps(middle)[:, 0], halves


def test_it_finds_and_proves_the_highest_of_many_peaks():
    found = branch_and_bound(examine, ROOT, known=-np.inf, tolerance=1e-6, max_nodes=10**6)
    assert found.value == bumps(found.point[0])
    assert HIGHEST <= found.bound <= found.value * (1 + 1e-6)


@pytest.mark.parametrize(("nodes", "deadline", "most"), [(1, None, 1), (40, None, 40), (999, 0, 1)])
def test_the_bound_holds_when_it_is_stopped(nodes, deadline, most):
    options = {"max_nodes": nodes, "deadline": deadline, "stack": 4}
    found = branch_and_bound(examine, ROOT, known=-np.inf, tolerance=1e-6, **options)
    assert found.nodes <= most
    assert found.value < HIGHEST < found.bound < np.inf


def test_a_box_whose_bound_is_not_a_number_stays_open():
    def spoiled(boxes):
        bounds, *rest = examine(boxes)
        return np.where(boxes[:, 1, 0] - boxes[:, 0, 0] > 1, np.nan, bounds), *rest

    found = branch_and_bound(spoiled, ROOT, known=-np.inf, tolerance=1e-4, max_nodes=10**5)
    assert found.value == pytest.approx(HIGHEST, rel=1e-4)
