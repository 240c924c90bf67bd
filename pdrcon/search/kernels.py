"""The inner loops of the search by regressions. This imports numba.

Each variable has a list of others, some of which are its regressors. A place has four items in
those lists, by direction and by twin.
"""

from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.jit import inner_kernel, pasted_kernel, vector_kernel
from pdrcon.search.moves import BOTH, OTHER, OWN, PARAMETERS, SHARED
from pdrcon.solvers.existence import MOST_INFLATION

SHORTLIST = 8
# The whole likelihood knows at least what the better of an edge's two regressions does. At this
# share the search finds about as few false edges as the full one.
_LEAN = 0.5
# The figures come from no one likelihood, so without a limit moves could go round in a circle.
_MOST_MOVES = 4


class Variables(NamedTuple):
    """A row for each variable. The covariances are those rows' products, or else their entries."""

    rows: Array
    variances: Array
    is_whole: bool


class Lists(NamedTuple):
    """The lists of all the variables, and what their regressions give."""

    starts: Array
    """Where each list starts, and where the last ends."""
    others: Array
    is_regressor: Array
    correlations: Array
    """The partial correlation with the response. It is 0 if that would leave almost no variance."""
    spreads: Array
    """The standard deviation that the listed variable has left, given the other regressors."""
    slopes: Array
    variances: Array
    """What each regression leaves."""
    degrees: Array


class Board(NamedTuple):
    """Some places, and the best move of each."""

    stems: Array
    items: Array
    states: Array
    allowed: Array
    gains: Array
    best: Array
    moves_made: Array


class Prices(NamedTuple):
    """The number of subjects, the cost of an edge, and what a tie and a sign mean."""

    n: int
    edge: float
    has_gains: bool
    is_nonpositive: bool


@inner_kernel
def _covariance(variables: Variables, i: int, j: int) -> float:
    if variables.is_whole:
        return float(variables.rows[i, j])
    total = 0.0
    for m in range(variables.rows.shape[1]):
        total += variables.rows[i, m] * variables.rows[j, m]
    return total


@inner_kernel
def _left(variables: Variables, x: int, used: Array, k: int, inverse: Array, parts: Array) -> float:
    """Return the variance that k orthonormal regressors leave of x, and fill in their parts of it.

    A row of `inverse` has the weights of one of them on the variables that are `used`.
    """
    for a in range(k):
        parts[a] = _covariance(variables, x, used[a])
    left = variables.variances[x]
    for a in range(k - 1, -1, -1):
        part = 0.0
        for b in range(a + 1):
            part += inverse[a, b] * parts[b]
        parts[a] = part
        left -= part * part
    return float(left)


@vector_kernel
def regress(variables: Variables, lists: Lists, is_due: Array) -> None:
    """Run the regressions of the marked stems."""
    most = 1
    for y in range(len(lists.degrees)):
        if is_due[y % len(is_due)]:
            lists.degrees[y] = 0
            for item in range(lists.starts[y], lists.starts[y + 1]):
                lists.degrees[y] += lists.is_regressor[item]
            most = max(most, lists.degrees[y])
    room, used = np.empty((most + 2, most)), np.empty((2, most), np.int64)
    for y in range(len(lists.degrees)):
        if is_due[y % len(is_due)]:
            _regress_one(variables, lists, y, room, used[0], used[1])


@pasted_kernel
def _regress_one(
    variables: Variables, lists: Lists, y: int, inverse: Array, used: Array, items: Array
) -> None:
    parts, own, k = inverse[-1], inverse[-2], 0
    for item in range(lists.starts[y], lists.starts[y + 1]):
        x = lists.others[item]
        lists.correlations[item] = lists.slopes[item] = 0.0
        if lists.is_regressor[item]:
            left = _left(variables, x, used, k, inverse, parts)
            if left * MOST_INFLATION > variables.variances[x]:
                inverse[k, k] = 1 / np.sqrt(left)
                for b in range(k):
                    inverse[k, b] = 0.0
                    for a in range(b, k):
                        inverse[k, b] -= inverse[k, k] * parts[a] * inverse[a, b]
                used[k], items[k] = x, item
                k += 1
    least = variables.variances[y] / MOST_INFLATION
    variance = lists.variances[y] = max(_left(variables, y, used, k, inverse, own), least)
    for b in range(k):
        slope = spread = 0.0
        for a in range(b, k):
            slope += inverse[a, b] * own[a]
            spread += inverse[a, b] ** 2
        lists.correlations[items[b]] = slope / np.sqrt(slope**2 + variance * spread)
        lists.spreads[items[b]], lists.slopes[items[b]] = 1 / np.sqrt(spread), slope
    for item in range(lists.starts[y], lists.starts[y + 1]):
        if not lists.is_regressor[item]:
            x = lists.others[item]
            floor = variables.variances[x] / MOST_INFLATION
            left = max(_left(variables, x, used, k, inverse, parts), floor)
            covariance = _covariance(variables, y, x)
            for a in range(k):
                covariance -= own[a] * parts[a]
            r = covariance / np.sqrt(variance * left)
            lists.correlations[item] = r if left > floor and (1 - r * r) * variance > least else 0.0
            lists.spreads[item] = np.sqrt(left)


@vector_kernel
def fill_residuals(rows: Array, lists: Lists, responses: Array, residuals: Array) -> None:
    """Give each response the row of its residual, at unit variance."""
    for k in range(len(responses)):
        y = responses[k]
        scale = 1 / np.sqrt(lists.variances[y])
        for m in range(rows.shape[1]):
            residuals[k, m] = scale * rows[y, m]
        for item in range(lists.starts[y], lists.starts[y + 1]):
            x, slope = lists.others[item], scale * lists.slopes[item]
            for m in range(rows.shape[1] if slope else 0):
                residuals[k, m] -= slope * rows[x, m]


@inner_kernel
def _evidence(lists: Lists, there: int, back: int, prices: Prices) -> tuple[float, float]:
    """Return an entry's signed root of its likelihood ratio, and its weight in a tie."""
    r, s = lists.correlations[there], lists.correlations[back]
    first, second = -prices.n * np.log1p(-r * r), -prices.n * np.log1p(-s * s)
    z = np.sign(r + s) * np.sqrt((1 - _LEAN) * (first + second) / 2 + _LEAN * max(first, second))
    u, v = (
        np.sqrt(lists.variances[lists.others[back]]),
        np.sqrt(lists.variances[lists.others[there]]),
    )
    if prices.has_gains:
        u, v = 1 / v, 1 / u
    weight = lists.spreads[there] * u + lists.spreads[back] * v
    return max(z, 0.0) if prices.is_nonpositive else z, weight


@pasted_kernel
def _judge(lists: Lists, board: Board, place: int, prices: Prices) -> None:
    """Find a place's best move. An end with n / 2 neighbours may only lose some."""
    z, w = _evidence(lists, board.items[0, 0, place], board.items[1, 0, place], prices)
    y, v = _evidence(lists, board.items[0, 1, place], board.items[1, 1, place], prices)
    explained = (0.0, z * z, y * y, z * z + y * y, (w * z + v * y) ** 2 / (w * w + v * v))
    degree = 0
    for k in range(4):
        degree = max(degree, lists.degrees[lists.others[board.items[k % 2, k // 2, place]]])
    old, most_added = board.states[place], 1 if 2 * degree < prices.n else -1
    board.gains[place] = 0.0
    for new in range(len(explained)):
        added = PARAMETERS[new] - PARAMETERS[old]
        gain = explained[new] - explained[old] - prices.edge * added
        if board.allowed[place, new] and -1 <= added <= most_added and gain > board.gains[place]:
            board.gains[place], board.best[place] = gain, new


@vector_kernel
def move(lists: Lists, board: Board, prices: Prices, is_touched: Array) -> None:
    """Judge the places at the marked stems, make a batch of moves, and mark the stems of those.

    A move is made if it is the best that is left at both of its stems.
    """
    first, second = board.stems[0], board.stems[1]
    hopeful, leaders, count = np.empty(len(first), np.int64), np.empty(len(is_touched), np.int64), 0
    for place in range(len(first)):
        if is_touched[first[place]] or is_touched[second[place]]:
            _judge(lists, board, place, prices)
        if board.gains[place] > 0 and board.moves_made[place] < _MOST_MOVES:
            hopeful[count] = place
            count += 1
    for stem in range(len(is_touched)):
        is_touched[stem] = False
    while count:
        for k in range(count):
            leaders[first[hopeful[k]]] = leaders[second[hopeful[k]]] = -1
        for k in range(count):
            for stem in (first[hopeful[k]], second[hopeful[k]]):
                if leaders[stem] < 0 or board.gains[hopeful[k]] > board.gains[leaders[stem]]:
                    leaders[stem] = hopeful[k]
        for k in range(count):
            place = hopeful[k]
            if leaders[first[place]] == leaders[second[place]] == place:
                is_touched[first[place]] = is_touched[second[place]] = True
                state = board.states[place] = board.best[place]
                board.moves_made[place] += 1
                for way in range(2):
                    lists.is_regressor[board.items[way, 0, place]] = state in (OWN, BOTH, SHARED)
                    lists.is_regressor[board.items[way, 1, place]] = state in (OTHER, BOTH, SHARED)
        left = 0
        for k in range(count):
            hopeful[left] = hopeful[k]
            left += not (is_touched[first[hopeful[k]]] or is_touched[second[hopeful[k]]])
        count = left


@vector_kernel
def _merit(own: np.float32, other: np.float32) -> np.float32:
    """Return the squared correlation of either entry alone, or of both tied."""
    both = (own + other) * (own + other) * np.float32(0.5)
    alone = own * own if own * own > other * other else other * other
    return both if both > alone else alone


@vector_kernel
def keep_best(
    first: Array, second: Array, selves: Array, offset: int, best: Array, columns: Array
) -> None:
    """Merge a tile into the lists, which are in falling order. A pair skips its own column."""
    for i in range(len(first)):
        own, other, least, count = first[i], second[i], best[i, SHORTLIST - 1], 0
        for j in range(len(own)):
            count += _merit(own[j], other[j]) > least
        for j in range(len(own) if count else 0):
            merit = _merit(own[j], other[j])
            if merit > best[i, SHORTLIST - 1] and j != selves[i]:
                rank = SHORTLIST - 1
                while rank > 0 and best[i, rank - 1] < merit:
                    best[i, rank], columns[i, rank] = best[i, rank - 1], columns[i, rank - 1]
                    rank -= 1
                best[i, rank], columns[i, rank] = merit, offset + j
