"""Whether running equipment has had an estimate recently enough for a verdict."""

from dataclasses import dataclass, field

from heatwatch.models.judgement.constants import BLIND_BLOCKS, JUDGED_SHARE, LEAST_BLIND
from heatwatch.models.judgement.debounce import Debouncer

_FULL = 0.25  # of a block's time, from which its running counts as a whole block
_BLOCKS_TO_RESUME = 2


@dataclass
class Grounds:
    running: int = 0  # steps in the open block
    judged: int = 0
    blind: Debouncer = field(default_factory=Debouncer)
    last_judged: float = 0.0  # end of the last block that gave grounds, epoch s

    def close(self, time: float, *, block: float, block_steps: float, is_held: bool) -> None:
        """`block` is in s. A held verdict has an alert of its own, which says why."""
        has_grounds = self.judged > JUDGED_SHARE * self.running
        if has_grounds:
            self.last_judged = time
        if self.running and not is_held:
            needed = _BLOCKS_TO_RESUME if self.blind.is_on else max(BLIND_BLOCKS, LEAST_BLIND / block)
            weight = min(self.running / (_FULL * block_steps), 1.0)
            self.blind.add(begins=not has_grounds, ends=has_grounds, needed=needed, weight=weight)
        self.running = self.judged = 0
