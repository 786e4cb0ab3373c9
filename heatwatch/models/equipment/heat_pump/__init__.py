"""A vapour-compression heat pump or chiller (Abu-Mulaweh, International Journal of Engineering 3, 2009)."""
