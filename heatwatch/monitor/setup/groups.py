"""The tags that belong to one machine, told by the part of their names that says nothing of what is measured."""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

from heatwatch.models.core import vocabulary
from heatwatch.models.registry import KINDS, naming_of
from heatwatch.monitor.config.assets import MEMBER
from heatwatch.monitor.intake.values.names import plain

# These may begin a machine's name, although some signal's alias has them too.
_MACHINES = frozenset("chiller ch pump hp heatpump comp compressor turbine generator gen well heater inverter".split())  # noqa: SIM905
_PARTS_OF_ONE = re.compile(r"(phase|ph|l|stage)?[uvw]|(phase|ph|l|stage)[abc123]")
_LONGEST = 8  # words in a machine's name


@dataclass(frozen=True, eq=False)
class TagGroup:
    """The labels that have a name in common which may be a machine's."""

    spans: dict[str, tuple[int, int]]  # by label, where that name stands
    is_repeated: bool  # other labels differ from these in that name alone

    @property
    def name(self) -> str:
        label, (start, end) = next(iter(self.spans.items()))
        return label[start:end]

    def pattern(self, label: str) -> str:
        start, end = self.spans.get(label, (0, 0))
        return f"{label[:start]}{MEMBER}{label[end:]}" if end else label

    def own_part(self, label: str) -> str:
        """The label without the machine's name, and without the path that leads to it in all the labels."""
        start, end = self.spans.get(label, (0, 0))
        return label[end:] if self._is_path else f"{label[:start]} {label[end:]}"

    @cached_property
    def _is_path(self) -> bool:
        return len(self.spans) > 1 and len({label[:end] for label, (_, end) in self.spans.items()}) == 1


@cache
def _role_words() -> frozenset[str]:
    patterns = [vocabulary.HOT, vocabulary.COLD, vocabulary.GAS, vocabulary.OIL, vocabulary.GLYCOL, "mw|gpm|shell|tube"]
    for kind in KINDS.values():
        patterns += [signal.name for signal in kind.signals]
        patterns += itertools.chain(*naming_of(kind).aliases.values())
    return (vocabulary.GENERAL | frozenset(re.findall(r"[^\W\d_]+", " ".join(patterns)))) - _MACHINES


def _runs(label: str, role_words: frozenset[str]) -> Iterator[list[tuple[int, int]]]:
    """Each run of words that have no role, with their places. E101 and 10E101A are one word."""
    run: list[tuple[int, int]] = []
    for atom in vocabulary.ATOM.finditer(re.sub(r"\[.*?\]", lambda unit: " " * len(unit[0]), label[:300])):
        is_numbered = len(atom[0]) == 1 and re.match(r"-?\d", label[atom.end() :])
        is_lettered = len(atom[0]) == 1 and label[atom.start() - 1 : atom.start()].isdecimal() and atom[0] < "E"
        is_machine = re.match(r"(?i)heat[\W_]?(exchanger|pump)", label[atom.start() :])
        if not (is_numbered or is_lettered or is_machine) and role_words.issuperset(vocabulary.spelt_out(atom[0])):
            yield run
            run = []
        elif run and run[-1][1] == atom.start() and not (label[atom.start() - 1].isdecimal() and len(atom[0]) > 1):
            run[-1] = run[-1][0], atom.end()
        else:
            run.append(atom.span())
    yield run


def groups_among(labels: Sequence[str]) -> list[TagGroup]:
    """The smallest first. A name counts if it is numbered, if it begins its labels, or if it is repeated."""
    all_words = frozenset().union(*map(vocabulary.words, labels))
    role_words = _role_words() - (frozenset("cefh") if all_words >= {"a", "b"} else frozenset())  # lettered machines
    spans: defaultdict[str, dict[str, tuple[int, int]]] = defaultdict(dict)
    fillers: defaultdict[tuple[str, str], set[str]] = defaultdict(set)  # by what stands around them
    for label in labels:
        for run in _runs(label, role_words):
            for (start, _), (_, end) in itertools.combinations_with_replacement(run[-_LONGEST:], 2):
                if not _PARTS_OF_ONE.fullmatch(name := plain(label[start:end])) and not _is_cut(label, start, run):
                    spans[name].setdefault(label, (start, end))
                    fillers[plain(label[:start]), plain(label[end:])].add(name)
    repeated = {name for names in fillers.values() if len(names) > 1 for name in names}
    found: dict[frozenset[str], TagGroup] = {}
    for name in sorted(spans, key=len):  # of the names that the same labels have, the longest
        if name in repeated or re.search(r"\d", name) or not any(start for start, _ in spans[name].values()):
            found[frozenset(spans[name])] = TagGroup(spans[name], name in repeated)
    order = {label: number for number, label in enumerate(labels)}
    return sorted(found.values(), key=lambda group: (len(group.spans), order[next(iter(group.spans))]))


def _is_cut(label: str, start: int, run: list[tuple[int, int]]) -> bool:
    """The 1 of 'Chiller 1' is not that of 'Pump 1'."""
    first = label[start : next(end for begin, end in run if begin == start)]
    return start != run[0][0] and (first.isdecimal() or len(first) == 1)


def shortened(groups: Sequence[TagGroup]) -> list[TagGroup]:
    """Without the words that all their names begin or end with: Site/E1/Data and Site/E2/Data are E1 and E2."""
    names = [group.name for group in groups]
    marks = list(re.finditer(r"[\W_]+", names[0]))
    starts = [names[0][: mark.end()] for mark in marks if mark[0] not in ("-", " ")]
    ends = [names[0][mark.start() :] for mark in marks]
    before = max((len(start) for start in starts if all(_goes_on(name, start) for name in names)), default=0)
    after = max((len(end) for end in ends if all(name[before:].endswith(end) for name in names)), default=0)
    return [
        replace(group, spans={label: (start + before, end - after) for label, (start, end) in group.spans.items()})
        for group in groups
    ]


def _goes_on(name: str, start: str) -> bool:
    """With more than a number or a letter."""
    return name.startswith(start) and re.match(r"[^\W\d_].", name[len(start) :]) is not None


def are_mixed(labels: Collection[str], groups: Sequence[TagGroup]) -> bool:
    """Whether some of the labels are one machine's, and some another's."""
    used = [(group, own) for group in groups if len(group.spans) > 1 and (own := group.spans.keys() & labels)]
    for (one, own), (other, others) in itertools.permutations(used, 2):
        # An exchanger's two streams also have like tags, but there the likes of those in use are in use too.
        likes = {other.pattern(label) for label in other.spans if label not in labels}
        is_numbered_alike = _family(one) is not None and _family(one) == _family(other)
        if own.isdisjoint(others) and (is_numbered_alike or not likes.isdisjoint(map(one.pattern, own))):
            return True
    return False


def _family(group: TagGroup) -> str | None:
    """What E1 and E2, or Cooler A and Cooler B, have in common. T1 and T2 are instruments."""
    family, numbered = re.subn(r"\d+[a-z]?|\b[a-z]$", "", group.name.lower().replace("_", " "))
    return plain(family) if numbered and plain(family) not in ("", "t", "f", "circuit") else None
