"""The one rule for labelled data: labels are matched to the agents, or the input is refused.

Along each axis a table has some `Level`s of labels. One may name the agents, and the others name
the states. Rows and columns are put in the order of both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from hetsync.readers.contents import NumberArray
from hetsync.readers.levels import AGENT, COLUMN, IDENTIFIER, ROW, Level
from hetsync.readers.messages import refusal, shown
from hetsync.scenario.entry import Entry
from hetsync.scenario.labels import Labels
from hetsync.scenario.sources import Sources
from protocols.arrays import Floats, Ints
from protocols.wording import listed

SIDES = ("rows", "columns")


class Evidence(IntEnum):
    """How clearly an axis runs over the agents. From HEADED on, that settles the layout."""

    NONE = 0
    DEFAULT = 1  # It counts from 0, as the agents do and as pandas does unasked.
    COUNTING = 2  # It counts from 1, or under some name, as states might too.
    HEADED = 3  # It is headed "agent", but has other labels than the graph.
    LABELS = 4  # It has the agents' labels.
    HEADED_LABELS = 5


@dataclass(frozen=True)
class Match:
    """`agents` has the agent of each row or column, if `level` names them all equally often."""

    evidence: Evidence
    level: Level | None = None
    agents: Ints | None = None

    @property
    def is_by_name(self) -> bool:
        return self.level is not None and self.level.counts_from is None


@dataclass(frozen=True, eq=False)
class Sheet:
    """What one key gives in a file, a DataFrame or a Series, and the agents to match it to."""

    entry: Entry
    array: NumberArray
    labels: Labels
    sources: Sources

    @property
    def asked_axis(self) -> Entry:
        """The key by which a file states the axis of the agents."""
        return self.entry["axis"] if is_file(self.entry) else Entry(None)

    @cached_property
    def matches(self) -> dict[int, Match]:
        """For the rows and for the columns, the level that most clearly names the agents."""
        return {axis: self._best_match(axis) for axis in (0, 1)}

    @property
    def names_agents(self) -> bool:
        """Whether the rows or columns carry the agents' labels, and do not merely count."""
        return any(found.is_by_name for found in self.matches.values())

    def _best_match(self, axis: int) -> Match:
        found = [_match(level, self.labels) for level in self.array.levels[axis]]
        best = max(found, key=_rank, default=Match(Evidence.NONE))
        if best.evidence < Evidence.LABELS:
            return best
        if any(_rank(x) == _rank(best) and np.any(x.agents != best.agents) for x in found):
            cure = 'Name the one that does "agent".'
            if is_file(self.entry) and axis == 0:
                cure = f"Set {self.entry.key}.label_column to the column that does."
            raise refusal(f"{self.array.where}: two sets of labels could name the agents.", cure)
        return best


def _rank(found: Match) -> tuple[Evidence, bool]:
    return found.evidence, found.is_by_name


def _match(level: Level, labels: Labels) -> Match:
    agents = agents_of(level.texts, labels)
    if agents is None or ROW.fullmatch(level.name) or COLUMN.fullmatch(level.name):
        return Match(Evidence.HEADED if AGENT.fullmatch(level.name) else Evidence.NONE)
    if IDENTIFIER.fullmatch(level.name):
        return Match(Evidence.HEADED_LABELS, level, agents)
    if level.counts_from is None:
        return Match(Evidence.LABELS, level, agents)
    is_default = level.counts_from == 0 and not level.name
    return Match(Evidence.DEFAULT if is_default else Evidence.COUNTING, level, agents)


def agents_of(names: Sequence[str], labels: Labels) -> Ints | None:
    """The agent of each name, if they name all agents equally often and nothing else."""
    if len(names) % len(labels) or labels.find(names[0]) is None:
        return None
    found = [labels.find(name) for name in names]
    if None in found:
        return None
    agents = np.array(found, np.int64)
    return None if np.ptp(np.bincount(agents, minlength=len(labels))) else agents


def mismatch(names: Sequence[str], labels: Labels) -> str:
    """Why `names` do not name all agents equally often."""
    found = [labels.find(name) for name in names]
    if None in found:
        return f"{shown(names[found.index(None)])} is no agent"
    counts = np.bincount(np.array(found, np.int64), minlength=len(labels))
    if counts.min() == 0:
        return f"agent {shown(labels[counts.argmin()])} is missing"
    return f"agent {shown(labels[counts.argmax()])} comes more often than others"


def is_file(entry: Entry) -> bool:
    return isinstance(entry.value, dict) and entry["file"].given


def ignoring_labels(entry: Entry) -> str:
    """How to ask for numbers in the order in which they stand."""
    return f"set {entry.key}.label_column = false" if is_file(entry) else "pass its .to_numpy()"


def checked_match(sheet: Sheet, axis: int) -> Match:
    """The match to use along the agents' axis. Labels that cannot be used are refused or noted."""
    entry, array, found = sheet.entry, sheet.array, sheet.matches[axis]
    if found.evidence >= Evidence.LABELS:
        return found
    for other in array.levels[axis]:
        if other is not found.level:
            _check_unmatched(sheet, axis, other)
    level = found.level
    if level is None or found.agents is None or (np.diff(found.agents) >= 0).all():
        return found
    if found.evidence == Evidence.COUNTING and len(level.texts) == len(sheet.labels):
        return found
    problem = f"{array.where}: 0, 1, ... may count its {SIDES[axis]}, or may name the agents."
    cure = 'To match them, name its index "agent"'
    if is_file(entry):
        cure = f"To match them, set {entry.key}.label_column = 0" if axis == 0 else "Reorder them"
    if not level.is_range_index:
        raise refusal(problem, f"{cure}. To keep their order, {ignoring_labels(entry)}.")
    sheet.sources.notices.append(f"{problem} They are taken in order. {cure}.")
    return Match(Evidence.NONE)


def _check_unmatched(sheet: Sheet, axis: int, level: Level) -> None:
    """Labels that plainly have nothing to match get a notice, and any others are refused."""
    entry, labels, sources = sheet.entry, sheet.labels, sheet.sources
    is_headed, count = IDENTIFIER.fullmatch(level.name), len(level.distinct)
    names_states = level.is_cyclic and count * len(labels) == len(level.texts)
    if not is_headed and (level.counts_from == 0 or names_states):
        return
    numbers = level.numbers or []
    is_run = bool(numbers) and max(numbers)[0] - min(numbers)[0] == count - 1
    is_numbering = is_run and numbers == sorted(numbers) and numbers[0] in ((0,), (1,))
    if any(labels.find(text) is not None for text in level.distinct):
        is_harmless = is_numbering and level.texts[0].isdecimal() and count % len(labels) == 0
    elif level.is_remark or count != len(labels):
        is_harmless = True
    else:
        is_shuffled = is_run and numbers != sorted(numbers)
        is_harmless = is_numbering or (labels.are_positions and not is_shuffled)
    named = f"{sheet.array.where}: its {SIDES[axis]} are labelled"
    if not is_harmless:
        raise refusal(
            f"{named}, but {mismatch(level.texts, labels)}.",
            f"Use the graph's labels: {listed(map(shown, labels), most=6)}\n  "
            f"To take the {SIDES[axis]} in the agents' order instead, {ignoring_labels(entry)}.",
        )
    some = listed(map(shown, level.distinct), most=3)
    sources.notices.append(f"{named} {some}, unlike the agents, and are taken in their order.")


def in_order(
    array: NumberArray, sources: Sources, axis: int | None, agents: Ints | None, entries: int
) -> Floats:
    """The numbers, sorted along `axis` by the `agents` matched to it, and then by state.

    `entries` is the size of an agent's matrix, whose entries may be named like S_0_1; else 0.
    """
    values = array.values
    for side, levels in enumerate(array.levels):
        if side != axis:
            states = [level for level in levels if len(level.distinct) > 1 and not level.is_remark]
            if not states:
                continue
            groups = np.zeros(values.shape[side], np.int64)
        elif agents is not None:
            groups = agents
            states = [level for level in levels if _varies_within(level, groups)]
        else:
            continue
        values = values.take(_order(array, states, groups, sources, entries), side)
    return values


def _varies_within(level: Level, agents: Ints) -> bool:
    """Whether a level tells apart the rows of an agent, in the same words for all agents."""
    count = int(agents.max()) + 1
    if len(level.distinct) * count > len(agents):
        return False
    return len(set(zip(agents.tolist(), level.texts, strict=True))) > count


def _order(
    array: NumberArray, states: list[Level], agents: Ints, sources: Sources, entries: int
) -> Ints:
    """Sorts by agent, and then by the numbers in the states' names. Other names must agree."""
    if not states:
        return np.argsort(agents, kind="stable")
    # A level that tells all entries apart, such as a header above its units, is enough.
    each = np.count_nonzero(agents == 0)
    states = [level for level in states if len(level.distinct) == each][-1:] or states
    if len(states) > 1 and not any(ROW.match(x.name) or COLUMN.match(x.name) for x in states):
        problem = f"{array.where} has two sets of labels within a matrix, and either could be rows."
        raise refusal(problem, 'Name them "row" and "column".')
    states.sort(key=lambda x: (not ROW.match(x.name), bool(COLUMN.match(x.name))))
    keys = [_sorting_keys(level, entries, is_nested=len(states) > 1) for level in states]
    rows = list(zip(agents.tolist(), *keys, strict=True))
    order = np.array(sorted(range(len(rows)), key=rows.__getitem__))
    for level in states:
        blocks = np.array(level.texts)[order].reshape(-1, each).tolist()
        for names in dict.fromkeys(tuple(dict.fromkeys(block)) for block in blocks):
            first = sources.state_orders.setdefault(frozenset(level.distinct), names)
            if names != tuple(level.distinct) and not level.name:
                _note_sorting(array, names, sources)
            if names != first:
                problem = f"{array.where} has the states {listed(names)}, but also {listed(first)}."
                raise refusal(problem, "List the same states in one order throughout S, B and xi.")
    return order


def _sorting_keys(level: Level, entries: int, is_nested: bool) -> list[tuple[int, ...]]:
    """The numbers in the labels. Words stay where they are, or if nested go by first appearance."""
    if level.numbers and (len(level.numbers[0]) == 1 or len(level.distinct) == entries):
        return level.numbers
    places = {text: k if is_nested else 0 for k, text in enumerate(level.distinct)}
    return [(places[text],) for text in level.texts]


def _note_sorting(array: NumberArray, names: Sequence[str], sources: Sources) -> None:
    order = listed(map(shown, names), most=4)
    sources.notices.append(f"{array.where} is read in the order {order}, not as it stands.")


def with_numbered_columns_sorted(sheet: Sheet) -> Sheet:
    """Columns headed x2, x1, ... go by those numbers, unless those are the agents' labels."""
    array, (rows, columns) = sheet.array, sheet.array.levels
    if sheet.matches[1].agents is not None or len(columns) != 1:
        return sheet
    header, numbers = columns[0], columns[0].numbers
    if header.is_remark or header.texts[0].isdecimal() or not numbers:
        return sheet
    if numbers == sorted(numbers) or len(numbers[0]) > 1 or len(header.distinct) < len(numbers):
        return sheet
    order = sorted(range(len(numbers)), key=numbers.__getitem__)
    header = replace(header, texts=[header.texts[k] for k in order])
    _note_sorting(array, header.texts, sheet.sources)
    array = replace(array, values=array.values[:, order], levels=(rows, [header]))
    return replace(sheet, array=array)
