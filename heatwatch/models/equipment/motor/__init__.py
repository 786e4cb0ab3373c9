"""An electric motor's thermal network (after Seghir-Oualil et al., International Journal of Engineering 3, 2009)."""
