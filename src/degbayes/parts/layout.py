"""Records as the plain arrays that the likelihood takes, in either namespace."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from degbayes.data import Design
from degbayes.parts.base import Array, Namespace

_BY_STEP = (
    *("owner", "start_time", "end_time", "start_level", "end_level", "kinds"),
    *("begin_time", "begin_level"),
)
_BY_SPELL = "since", "lasting", "excess"
_SPELL_INDICES = "first_spell", "start_spell", "end_spell"


def distinct_cells(start: Array, end: Array) -> dict[str, Array]:
    """The fields of a layout that spare repeated work on steps between the same levels."""
    pairs, cell = np.unique(start + 1j * end, return_inverse=True)
    width = np.abs(pairs.imag - pairs.real)
    # Differences of decimals are equal only to rounding.
    _, one, same = np.unique(np.log(width).round(9), return_index=True, return_inverse=True)
    ends = {"cell_start": pairs.real.copy(), "cell_end": pairs.imag.copy(), "cell": cell}
    return ends | {"widths": width[one], "width_index": same[cell]}


@dataclass(frozen=True, eq=False)
class Layout:
    """The steps of some units. A group of fields is None if the records have no use for it."""

    design: Design
    #: Unit ``i`` owns the steps ``offsets[i]:offsets[i + 1]``, perhaps none.
    offsets: Array
    #: For each step: its unit, its two ends, and what its reading says in the kernels' terms.
    owner: Array
    start_time: Array
    end_time: Array
    start_level: Array
    end_level: Array
    kinds: Array
    #: For each unit: where its record begins.
    begin_time: Array
    begin_level: Array

    #: For times at chosen levels: the distinct pairs of levels, and each step's pair.
    cell_start: Array = None
    cell_end: Array = None
    cell: Array = None
    #: Likewise the distinct widths of those pairs.
    widths: Array = None
    width_index: Array = None

    #: For each unit: whether it begins at a reading that has an error.
    loose: Array = None
    #: For each step: whether it takes no time, being a noisy reading at age 0.
    idle: Array = None

    #: For each spell of stress: its start, its length, its covariates and its unit's first spell.
    since: Array = None
    lasting: Array = None
    excess: Array = None
    first_spell: Array = None
    #: The spell at each of the ages that have the same prefix.
    start_spell: Array = None
    end_spell: Array = None
    last_spell: Array = None
    fate_spell: Array = None
    later_spell: Array = None

    #: For each unit: a fixed level that its path had not touched by its last reading.
    limit: Array = None
    #: Or the furthest reading, which a random threshold lies beyond.
    furthest: Array = None
    #: For each unit: the age at which its fate is known, and what is known.
    fate_time: Array = None
    fate_kinds: Array = None
    #: For each unit: whether it was running then and had failed by ``later_time``.
    bracketed: Array = None
    later_time: Array = None
    #: What sorts the steps, followed by the fates, by unit.
    order: Array = None
    #: Set if the hidden state is wanted at every reading, and not only at the last.
    traced: Array = None

    @classmethod
    def joined(cls, records: Sequence[Self]) -> Self:
        """Several units' exact readings as one layout."""
        spells = [0 if record.since is None else len(record.since) for record in records]
        shifts = {"owner": np.arange(len(records))}
        shifts |= dict.fromkeys(_SPELL_INDICES, np.cumsum([0, *spells]))
        found = {"offsets": np.cumsum([0, *map(len, records)])}
        for name in (*_BY_STEP, *(_BY_SPELL + _SPELL_INDICES) * bool(spells[0])):
            each = [getattr(record, name) for record in records]
            if name in shifts:
                each = [array + shift for array, shift in zip(each, shifts[name], strict=False)]
            found[name] = np.concatenate(each, axis=-1)
        if records[0].design is Design.TIMES_AT_LEVELS:
            found |= distinct_cells(found["start_level"], found["end_level"])
        return cls(records[0].design, **found)

    def first_steps(self, xp: Namespace) -> Array:
        """For each step, whether it is its unit's first."""
        return xp.equal(xp.arange(self.owner.shape[0]), self.offsets[self.owner])

    def by_unit(self, xp: Namespace, each: Array) -> Array:
        """Sum an array over each unit's steps, which are its last axis."""
        if xp is not np:
            total = xp.cumsum(xp.concatenate([xp.zeros(1), each]))
            return total[self.offsets[1:]] - total[self.offsets[:-1]]
        if len(self.begin_time) == 1:
            return each.sum(-1, keepdims=True)
        padded = np.concatenate([each, np.zeros((*each.shape[:-1], 1))], axis=-1)
        sums = np.add.reduceat(padded, self.offsets[:-1], axis=-1)
        return np.where(np.diff(self.offsets) > 0, sums, 0.0)

    def __len__(self) -> int:
        return len(self.end_time)

    @property
    def arrays(self) -> dict[str, Any]:
        """The fields that hold arrays."""
        found = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return {name: array for name, array in found.items() if array is not None}

    @property
    def empty(self) -> bool:
        """Whether there is nothing to have a likelihood."""
        return len(self) == 0 and self.fate_time is None
