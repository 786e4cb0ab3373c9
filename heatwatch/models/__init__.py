"""Mathematics only: SI units, no I/O and no clock."""
