"""All that a kind of your own needs. This module is public; see docs/own-kind.md."""

from heatwatch.models.core.kind import Settings, Signal
from heatwatch.models.own_kind import Indicator, define

__all__ = ["Indicator", "Settings", "Signal", "define"]
