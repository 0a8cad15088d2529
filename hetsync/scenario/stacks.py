"""One matrix or vector for each agent, from a file or a DataFrame that has them along any axis."""

import math
from dataclasses import replace

import numpy as np

from hetsync.readers.contents import NumberArray
from hetsync.readers.files import read_numbers
from hetsync.readers.frames import numbers_of_frame
from hetsync.readers.levels import Level
from hetsync.readers.messages import refusal, sized
from hetsync.scenario import matching
from hetsync.scenario.entry import Entry
from hetsync.scenario.labels import Labels
from hetsync.scenario.matching import SIDES, Evidence, Match, Sheet, ignoring_labels, is_file
from hetsync.scenario.sources import ARRAY_KEYS, Sources
from protocols.arrays import Floats
from protocols.errors import BadInput
from protocols.wording import listed

Shape = tuple[int, ...]


def _read_array(entry: Entry, sources: Sources, more_keys: tuple[str, ...] = ()) -> NumberArray:
    """The numbers and labels of a ``{ file = ... }`` table, a DataFrame or a Series."""
    if not isinstance(entry.value, dict):
        return sources.while_unchanged(entry, lambda: numbers_of_frame(entry.key, entry.value))
    entry.allow(("file", *more_keys, *ARRAY_KEYS))
    request = sources.request(entry, ARRAY_KEYS)
    array = sources.once(request, lambda: read_numbers(request))
    sources.notices.extend(array.notices)
    sources.readings[entry.key] = f"{array.where}: {entry.key}, {sized(array.values.shape)}"
    return array


def read_single(entry: Entry, sources: Sources) -> Floats:
    """One matrix that belongs to no agent in particular, with its states in order."""
    return matching.in_order(_read_array(entry, sources), sources, None, None, entries=0)


def read_sheet(entry: Entry, labels: Labels, sources: Sources) -> Sheet:
    return Sheet(entry, _read_array(entry, sources, ("axis",)), labels, sources)


def read_squares(sheet: Sheet, order: int) -> Floats:
    """One square matrix for all agents if the sheet has that shape, and else one for each."""
    shape = order, order
    may_be_shared = sheet.array.values.squeeze().shape == (shape if order > 1 else ())
    return read_stack(sheet, shape, shape if may_be_shared else None)


def read_stack(sheet: Sheet, each: Shape, shared: Shape | None = None) -> Floats:
    """An array of shape `each` for every agent; or one for all, of shape `shared`.

    The caller gives `shared` only if the numbers can be read so.
    """
    entry, sources, asked = sheet.entry, sheet.sources, sheet.asked_axis
    agents = len(sheet.labels)
    if not (shared or _stacks(sheet.array.values, agents, each, [])):
        sheet = replace(sheet, array=_without_numbered_header(sheet.array))
    sheet = matching.with_numbered_columns_sorted(sheet)
    found, array = sheet.matches, sheet.array
    labelled = [k for k in found if found[k].evidence >= Evidence.COUNTING or k == asked.value]
    stacks = _stacks(array.values, agents, each, labelled)
    if not (stacks or shared):
        raise _wrong_shape(sheet, each)
    axis = _agent_axis(sheet, stacks, each, shared)
    is_settled = asked.given or (axis in labelled and found[axis].agents is not None)
    if not is_settled and sheet.names_agents:
        problem = f"is labelled by agent, but lacks the {math.prod(each)} numbers that each needs"
        raise entry.error(problem, f"If those are no agents' labels, {ignoring_labels(entry)}.")
    used = Match(Evidence.NONE)
    if axis is not None and array.values.ndim == 2:
        used = matching.checked_match(sheet, axis)
    entries = math.prod(each) if len(each) == 2 and min(each) > 1 else 0
    values = matching.in_order(array, sources, axis, used.agents, entries)
    if array.may_have_labels and not is_settled:
        _note_assumption(sheet, axis, each)
    if axis is None:
        reading, stack = "the same for all agents", values.reshape(shared or ())
    else:
        reading = f"agents along {f'axis {axis}' if values.ndim > 2 else f'the {SIDES[axis]}'}"
        stack = _stacks(values, agents, each, labelled)[axis]
    if used.evidence > Evidence.DEFAULT and used.level is not None:
        reading += ", matched by label"
        sources.matched.add(entry.key)
    if is_file(entry):
        sources.readings[entry.key] += f", {reading}"
    return stack


def check_for_index(sheet: Sheet, B: Floats, role: str) -> None:
    """B may have any number of columns, so its shape cannot expose an index among them.

    `role` is what such a column would be otherwise.
    """
    entry, sources = sheet.entry, sheet.sources
    if not sheet.array.may_have_labels or B.shape[-1] < 2 or entry.key in sources.matched:
        return
    keys = entry.value if is_file(entry) else {}
    if keys.keys() & {"axis", "columns", "label_column", "header"}:
        return
    first, key = B[..., 0], f"{entry.key}.label_column"
    if B.ndim == 3 and not np.ptp(first, axis=1).any():
        if matching.agents_of([str(number) for number in first[:, 0]], sheet.labels) is not None:
            cure = f'If it names them, call it "agent". If it is {role}, pass an array.'
            if keys:
                cure = f"If it names them, set {key} = 0. If it is {role}, set {key} = false."
            raise entry.error("has the agents' numbers in its first column", cure)
    elif keys and first.shape[-1] > 1 and first.flat[0] in (0, 1) and (np.diff(first) == 1).all():
        notice = f"{entry.key}: the first column counts, but is read as {role}."
        sources.notices.append(f"{notice} If it is an index, set {key} = 0.")


def _note_assumption(sheet: Sheet, axis: int | None, each: Shape) -> None:
    """Says so where custom alone has settled the layout."""
    entry, array, notices = sheet.entry, sheet.array, sheet.sources.notices
    cure = f"set {entry.key}.axis" if is_file(entry) else 'name the axis of the agents "agent"'
    agents, headless = len(sheet.labels), _without_numbered_header(array)
    could_head_agents = sheet.matches[1].evidence == Evidence.DEFAULT
    if axis is None and _stacks(array.values, agents, each, []):
        notices.append(f"{array.where} is read as one for all. For one each, {cure}.")
    elif axis is None and _stacks(headless.values, agents, each, []):
        if is_file(entry) and not entry["header"].given:
            notice = f"{array.where} is read as one for all, with 0, 1, ... as its first row."
            notices.append(f"{notice} If that is a header, set {entry.key}.header = true.")
    elif axis == 0 and could_head_agents and 1 in _stacks(array.values, agents, each, [1]):
        notice = f"{array.where}: the rows are read as the agents, but the columns would fit too."
        notices.append(f"{notice} For those, {cure}.")


def _stacks(values: Floats, agents: int, each: Shape, labelled: list[int]) -> dict[int, Floats]:
    """For each axis that could run over the agents, the stack that it gives.

    Along a `labelled` axis, the numbers of an agent may also stand in one line of either kind.
    """
    size, shape = math.prod(each), (agents, *each)
    if values.size != agents * size:
        return {}
    if size == 1:
        return {1 if values.shape == (1, agents) else 0: values.reshape(shape)}
    if values.ndim == 1:
        return {0: values.reshape(shape)} if len(each) == 1 else {}
    found = {}
    if values.shape in (shape, (agents, size), (agents * each[0], size // each[0])):
        found[0] = values.reshape(shape)
    if values.shape == (*each, agents):
        found[len(each)] = np.moveaxis(values, -1, 0)
    if len(each) == 2 and values.shape == (each[0], agents * each[1]):
        found[1] = values.reshape(each[0], agents, each[1]).swapaxes(0, 1)
    for axis in labelled:
        by_agent = values.T if axis else values
        if by_agent.shape in ((agents, size), (agents * size, 1)):
            found.setdefault(axis, by_agent.reshape(shape))
    return found


def _agent_axis(
    sheet: Sheet, stacks: dict[int, Floats], each: Shape, shared: Shape | None
) -> int | None:
    """The axis that runs over the agents, or None for one matrix that they all share."""
    entry, array, found = sheet.entry, sheet.array, sheet.matches
    asked, size = sheet.asked_axis, sized(array.values.shape)
    if asked.given and stacks and math.prod(each) > 1:
        if asked.integer(0, 2) not in stacks:
            raise asked.must_be(f"{listed(stacks, 'or')} for {array.where} ({size})")
        return asked.integer()
    evidence: dict[int | None, Evidence] = {None: Evidence.DEFAULT} if shared else {}
    for axis in stacks:
        evidence[axis] = found[axis].evidence if axis in found else Evidence.NONE
    # Vectors are in rows wherever that is the custom: everywhere but in MATLAB.
    is_matlab = is_file(entry) and entry["file"].text().lower().endswith(".mat")
    by_rows = len(each) == 1 and not is_matlab and 0 in stacks
    if by_rows and all(level.counts_from is not None for level in array.levels[0]):
        evidence[0] = max(evidence[0], Evidence.DEFAULT)
    strongest = max(evidence.values())
    best = [axis for axis in evidence if evidence[axis] == strongest]
    is_usual = best[0] is None or (best[0] == 0 and by_rows)
    if len(evidence) == 1 or (len(best) == 1 and (is_usual or strongest >= Evidence.HEADED)):
        return best[0]
    first, *others = stacks.values()
    are_equal = not shared and all(np.array_equal(first, other) for other in others)
    if strongest <= Evidence.DEFAULT and (is_usual or are_equal or array.is_cell_array):
        return best[0]
    cure = 'Name the index or the columns "agent", whichever they are.'
    if is_file(entry):
        ways = [f"{asked.key} = {axis} if they are along {_side(array, axis)}" for axis in stacks]
        cure = f"Set {listed(ways, 'or')}."
    if shared:
        cure += f" For one matrix that all share, {ignoring_labels(entry)}."
    raise refusal(f"{array.where} is {size}, and the agents fit it in two ways.", cure)


def _side(array: NumberArray, axis: int) -> str:
    if array.values.ndim == 2:
        return f"the {SIDES[axis]}"
    return "the last axis, as in MATLAB" if axis else "the first axis, as in NumPy"


def _without_numbered_header(array: NumberArray) -> NumberArray:
    """Drops a first row that could be the header 0, 1, 2, ... that pandas writes."""
    values, (rows, columns) = array.values, array.levels
    if values.ndim != 2 or len(values) < 2 or columns:
        return array
    if not np.array_equal(values[0], np.arange(values.shape[1])):
        return array
    rows = [replace(level, texts=level.texts[1:], name=level.texts[0]) for level in rows]
    header = Level([str(k) for k in range(values.shape[1])])
    return replace(array, values=values[1:], levels=(rows, [header]))


def _wrong_shape(sheet: Sheet, each: Shape) -> BadInput:
    entry, array, labels = sheet.entry, sheet.array, sheet.labels
    agents = len(labels)
    shapes = [sized((agents, *each)), sized((*each, agents))]
    if len(each) == 2:
        shapes += [sized((agents * each[0], each[1])), f"{sized(each)} (one for all)"]
    cure = f"The graph has {agents} agents."
    if entry.key.startswith("agents."):
        cure = f"The graph has {agents} agents, and p is {each[0]}, going by agents.B."
    for level in (*array.levels[0], *array.levels[1]):
        names = level.texts
        could_be = level.counts_from is None and labels.find(names[0]) is not None
        if could_be and matching.agents_of(names, labels) is None:
            cure += f" Going by its labels, {matching.mismatch(names, labels)}."
    if is_file(entry):
        cure += (
            f" If a column of numbers names the agents, set {entry.key}.label_column. "
            f"To read part of a table, set {entry.key}.columns, header or skip."
        )
    problem = f"must be {listed(shapes, 'or')}, but {array.where} is {sized(array.values.shape)}"
    return entry.error(problem, cure)
