"""Single-user designs whose objective depends on the transmit covariance alone."""
