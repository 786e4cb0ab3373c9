"""heatwatch: early warning that thermal equipment is degrading.

The public interface is the command line, the configuration and the results. Modules are internal.
"""

__version__ = "0.1.0"
