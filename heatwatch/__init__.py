"""heatwatch: early warning that thermal equipment is degrading.

The public interface is the command line, the configuration, the results and `heatwatch.kinds`. The rest is internal.
"""

__version__ = "0.1.0"
