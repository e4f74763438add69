"""Records as the plain arrays that the likelihood takes, in either namespace."""

from dataclasses import dataclass, fields
from typing import Any

from degbayes.data import Design
from degbayes.parts.base import Array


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
