"""What variables and sides are called, and the order that a matrix's labels imply."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.labels import Numbered, Sided, align, side_letters
from pdrcon.base.sides import Sides
from pdrcon.base.text import printable
from pdrcon.reader.names import markers
from pdrcon.reader.names.twins import as_sided, plausible_orders

_LONGEST, _KEPT_AT_THE_END, _LONGEST_MARKER = 32, 10, 8


@dataclass(frozen=True)
class Names:
    """Each variable's name, its stem and its label, and the titles of the sides."""

    full: tuple[str, ...]
    stems: tuple[str, ...]
    labels: tuple[str, ...]
    titles: tuple[str, ...]
    sides: Sides

    def of(self, variables: Iterable[int]) -> list[str]:
        """Return the labels of some variables."""
        return [self.labels[k] for k in variables]

    def find(self, name: object, option: str) -> list[int]:
        """Return the variable of this name, or the twins of this stem or label."""
        for known in (self.full, self.stems, self.labels):
            if variables := [k for k, own in enumerate(known) if own == str(name)]:
                return variables
        raise InputError(
            f"{option} names {str(name)!r}, which is no variable. Use a name or a stem, such as "
            f"{checks.listing(dict.fromkeys((self.full[0], self.stems[0])))}."
        )


def names_of(names: tuple[str, ...], sides: Sides) -> Names:
    """Label the vertices by their stems, and the sides by their titles."""
    defaults = {1: ("All",), 2: ("Left", "Right")}.get(sides.count) or side_letters(sides.count)
    own = (
        names if isinstance(names, Sided | Numbered) or sides.count == 1 else as_sided(names, sides)
    )
    if not isinstance(own, Sided) or len(own.titles) != sides.count:
        return Names(names, names, tuple(map(shortened, names)), defaults, sides)
    paired = sides.p - sides.unpaired
    ending = shared_ending(own.stems[:paired]) if sides.width > 2 else ""
    titles = tuple(
        printable(f"{side or default} ({ending[1:]})" if ending else side or default)
        for side, default in zip(own.titles, defaults, strict=True)
    )
    # A number alone would be a poor label.
    if all(map(str.isdigit, own.stems[:paired])):
        return Names(names, names, tuple(map(shortened, names)), titles, sides)
    labels = (*(stem.removesuffix(ending) for stem in own.stems[:paired]), *own.stems[paired:])
    return Names(names, own.stems, tuple(map(shortened, labels)), titles, sides)


def hands_of(names: Names) -> tuple[str, ...]:
    """Call two sides left and right, as they are drawn, unless their own names say the reverse."""
    first = names.titles[0].partition(" (")[0]
    return ("right", "left") if markers.are_known("left", first) else ("left", "right")


def twins_of(names: tuple[str, ...], sides: Sides) -> list[str]:
    """Name each variable's twin, or its twins with commas between them."""
    columns = [names[block] for block in sides.blocks]
    paired = [
        ", ".join(twins[:side] + twins[side + 1 :])
        for side in range(sides.count)
        for twins in zip(*columns, strict=True)
    ]
    return paired + [""] * sides.unpaired


def shared_ending(names: Sequence[str]) -> str:
    """Return the last word of the names, such as "_thickness", if they all have the same."""
    last = re.search(r"[-_. ][^\W_]{3,}$", names[0]) if names else None
    return last[0] if last and all(name.endswith(last[0]) for name in names) else ""


def of_edges(sources: Sequence[str], targets: Sequence[str], between: str) -> list[str]:
    """Name edges by their ends, less an ending that is long and the same in all."""
    ending = shared_ending([*sources, *targets])
    ending = ending if len(ending) > _LONGEST_MARKER else ""
    ends = ([shortened(name.removesuffix(ending)) for name in own] for own in (sources, targets))
    return [f"{a} \u2013{between}{b}" for a, b in zip(*ends, strict=True)]


def shortened(name: str) -> str:
    """Take the middle out of a name that is too long for a picture."""
    if len(name := printable(name)) <= _LONGEST:
        return name
    return f"{name[: _LONGEST - _KEPT_AT_THE_END - 1]}\u2026{name[-_KEPT_AT_THE_END:]}"


def left_block_first(
    matrix: Array,
    labels: tuple[str, ...],
    is_valid: Callable[[Array, tuple[str, ...]], bool] = lambda matrix, names: True,
) -> tuple[Array, tuple[str, ...]]:
    """Take the likeliest order of the labels in which the matrix is valid, or else its own."""
    for names in plausible_orders(labels):
        if is_valid(ordered := align("The matrix", matrix, labels, names), names):
            return ordered, names
    return matrix, labels
