"""FIR filters that invert a frequency-selective channel, exactly or robustly."""
