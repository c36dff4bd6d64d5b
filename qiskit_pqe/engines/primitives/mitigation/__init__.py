"""Ways to remove the bias that a device's noise puts on measured values."""
