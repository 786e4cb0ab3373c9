"""The ways in which a kind's equipment wears."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

# A temperature difference is weighed as this many K to a loss of 1. A kelvin more of lift costs a heat pump 3 to 4 %,
# and a kelvin more of return temperature costs a substation about as much flow.
KELVINS = 25.0
DEGRADATION = "degradation"  # the alert for a loss that is sure while its cause is not


@dataclass(frozen=True)
class Fault:
    """One way in which a part wears. Its loss is -ln(health). Several faults may share an alert."""

    alert: str
    index: str  # the estimate that shows it
    _: KW_ONLY
    sign: int  # of that estimate's movement
    quantity: str  # the estimate's name at the start of a sentence
    advice: str
    healthy: str = "its healthy value"  # what the estimate is above or below
    in_kelvin: bool = False
    # By how much other estimates may move with it, from lowest to highest, for each unit of its own loss.
    also: dict[str, tuple[float, float]] = field(default_factory=dict)
    min_loss: float | None = None  # in place of the setting's
    is_witness: bool = False  # it can raise its alert, but sets neither `health` nor the service date
    can_start_worn: bool = True  # so that a lasting improvement corrects the reference

    @cached_property
    def key(self) -> str:
        """Its name in a stored state."""
        return f"{self.alert}:{self.index}"
