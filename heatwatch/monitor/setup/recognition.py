"""The machines in a survey. Each is looked for among its own tags, so that no two are mixed."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from heatwatch.models.core import vocabulary
from heatwatch.models.core.kind import Kind
from heatwatch.models.core.naming import Tag
from heatwatch.models.core.vocabulary import FLOW, OUTSIDE, PRESSURE, TEMPERATURE, WISHED
from heatwatch.models.registry import KINDS, naming_of
from heatwatch.monitor.setup.groups import TagGroup, are_mixed, groups_among
from heatwatch.monitor.setup.roles import Roles, assign
from heatwatch.monitor.setup.survey import Survey
from heatwatch.monitor.setup.tags import tag_of, usual_temperature_unit, with_lettered_units

_MOST_UNEXPLAINED = 2  # temperatures and pressures, in a log that is taken for a fallback kind's


@dataclass
class Machine:
    roles: Roles
    group: TagGroup | None  # None if its tags have no name in common

    @property
    def labels(self) -> list[str]:
        return [guess.tag.label for guess in self.roles.guesses.values()]


class Recogniser:
    def __init__(self, survey: Survey) -> None:
        self.offers = {offer.label: offer for offer in with_lettered_units(survey.offers)}
        self.tags = {label: tag_of(offer, label) for label, offer in self.offers.items()}
        self.groups = groups_among(list(self.offers))
        self._unit = usual_temperature_unit(list(self.offers.values()))
        self._named = {label for group in self.groups if len(group.spans) > 1 for label in group.spans}

    def machines(self, kind: Kind | None) -> list[Machine]:
        """Those that the evidence supports; of `kind`, if the user says that there is one."""
        if kind is not None:
            return self._found([kind], is_told=True)
        if found := self._found([each for each in KINDS.values() if not naming_of(each).is_fallback]):
            return found
        found = self._found([each for each in KINDS.values() if naming_of(each).is_fallback])
        used = {label for machine in found for label in machine.labels}
        others = [tag.quantity for label, tag in self.tags.items() if label not in used and not tag.fits(WISHED)]
        is_all = FLOW not in others and others.count(TEMPERATURE) + others.count(PRESSURE) <= _MOST_UNEXPLAINED
        return found if is_all else []

    def marked(self) -> list[Kind]:
        """The kinds that the names speak of, whether or not their signals are all there."""
        words = self._words(self.offers)
        return [kind for kind in KINDS.values() if not naming_of(kind).is_fallback and _is_marked(kind, words, True)]

    def closest(self, kind: Kind, given: Mapping[str, str]) -> Machine:
        """The machine that has the given labels and lacks the fewest signals."""
        wanted = set(filter(None, given.values()))
        holding = [
            group for group in self.groups if len(group.spans) > 1 and wanted & self._named <= group.spans.keys()
        ]
        machines = []
        for group in [*holding, None]:
            tags = self._pool(group, self.offers, wanted)
            by_label = {tag.label: tag for tag in tags}
            roles = assign(kind, tags, self._unit, {name: by_label.get(label) for name, label in given.items()})
            machines.append(Machine(roles, group))
        if are_mixed(machines[-1].labels, self.groups):  # then only what the user chose is left of it
            machines[-1] = Machine(self._as_given(kind, given), None)

        def distance(each: Machine) -> tuple[int, bool, int]:
            return len(each.roles.missing), not (each.group and each.group.is_repeated), -len(each.labels)

        return min(machines, key=distance)

    def _as_given(self, kind: Kind, given: Mapping[str, str]) -> Roles:
        chosen = {name: self.tags.get(label) for name, label in given.items()}
        return assign(kind, [tag for tag in chosen.values() if tag], self._unit, chosen)

    def _found(self, kinds: Sequence[Kind], is_told: bool = False) -> list[Machine]:
        free, found = dict.fromkeys(self.offers), []
        is_fallback = all(naming_of(kind).is_fallback for kind in kinds)
        for group in self.groups:
            may_be_machine = group.is_repeated if is_fallback else len(group.spans) > 2
            if (
                may_be_machine
                and free.keys() >= group.spans.keys()
                and (machine := self._best(kinds, group, free, is_told))
            ):
                found.append(machine)
                free = {label: None for label in free if label not in group.spans}
        found = self._made_alike(found, free)
        free = {label: None for label in free if not any(each.group and label in each.group.spans for each in found)}
        if len(found) == 1 and (lone := found[0].group) and not lone.is_repeated:
            # A lone machine also has the tags that name none.
            unnamed = [label for label in free if label not in self._named]
            return [self._best(kinds, lone, unnamed, is_told, unnamed) or found[0]]
        rest = None if found and is_fallback else self._best(kinds, None, free, is_told)
        return [*found, rest] if rest else found

    def _made_alike(self, found: list[Machine], free: Collection[str]) -> list[Machine]:
        """Like tags have like roles: those that most of their machines show, unless a machine's values forbid them."""

        def likeness(group: TagGroup) -> frozenset[str]:
            return frozenset(map(group.pattern, group.spans))

        def mapping(group: TagGroup, roles: Roles) -> tuple[Kind, frozenset[tuple[str, str]]]:
            return roles.kind, frozenset((name, group.pattern(each.tag.label)) for name, each in roles.guesses.items())

        machines = {machine.group: machine for machine in found if machine.group}
        votes = defaultdict[frozenset[str], Counter[tuple[Kind, frozenset[tuple[str, str]]]]](Counter)
        for group, machine in machines.items():
            votes[likeness(group)][mapping(group, machine.roles)] += 1
        for group in self.groups:
            own = machines.get(group)
            if likeness(group) not in votes or not (own or all(label in free for label in group.spans)):
                continue
            kind, patterns = usual = votes[likeness(group)].most_common(1)[0][0]
            if own is None or mapping(group, own.roles) != usual:
                tags = {group.pattern(tag.label): tag for tag in self._pool(group, self.offers, ())}
                given = {name: tags.get(pattern) for name, pattern in patterns}
                roles = assign(kind, [tag for tag in given.values() if tag], self._unit, given)
                if not (roles.missing or roles.impossible or roles.contradictions):
                    machines[group] = Machine(roles, group)
        return [machines[group] for group in self.groups if group in machines]

    def _best(
        self,
        kinds: Sequence[Kind],
        group: TagGroup | None,
        free: Iterable[str],
        is_told: bool,
        more: Iterable[str] = (),
    ) -> Machine | None:
        tags = self._pool(group, free, more)
        words = self._words(tag.label for tag in tags)
        supported = []
        for kind in kinds:
            is_marked = is_told or _is_marked(kind, words)
            if is_marked or any(tag.is_called(signal.name) for tag in tags for signal in kind.signals):
                machine = Machine(roles := assign(kind, tags, self._unit, {} if is_told else None), group)
                is_shown = roles.is_exact or (is_marked and not roles.contradictions)
                is_own = group is None or not group.spans.keys().isdisjoint(machine.labels)
                if is_shown and is_own and not roles.missing and not are_mixed(machine.labels, self.groups):
                    supported.append(machine)

        def sureness(machine: Machine) -> tuple[bool, bool, int]:
            roles = machine.roles
            return roles.is_exact and len(roles.guesses) > 2, _is_marked(roles.kind, words, True), len(roles.guesses)

        return max(supported, key=sureness, default=None)

    def _pool(self, group: TagGroup | None, free: Iterable[str], more: Iterable[str]) -> list[Tag]:
        """A group's own tags, with the weather, which all machines share."""
        if group is None:
            return [self.tags[label] for label in free]
        weather = (
            label
            for label in free
            if (self.tags[label].fits(OUTSIDE) or self.tags[label].words <= {"temp", "temperature"})
            and not any(label in other.spans and other.is_repeated for other in self.groups)
        )
        shared = [self.tags[label] for label in dict.fromkeys((*weather, *more)) if label not in group.spans]
        return [tag_of(self.offers[label], group.own_part(label)) for label in group.spans] + shared

    def _words(self, labels: Iterable[str]) -> frozenset[str]:
        return frozenset().union(
            *(self.tags[label].words | vocabulary.words(self.offers[label].topic) for label in labels)
        )


def _is_marked(kind: Kind, words: frozenset[str], by_a_word: bool = False) -> bool:
    """The empty marker fits any names."""
    return any(vocabulary.fits(words, marker) for marker in naming_of(kind).markers if marker or not by_a_word)
