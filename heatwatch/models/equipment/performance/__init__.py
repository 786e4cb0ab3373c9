"""Any signal that should follow its drivers, for equipment without a physical model."""
