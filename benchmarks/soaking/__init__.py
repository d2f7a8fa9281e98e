"""The parts of the soak run. Its judge is NumPy and SciPy, and shares no code with the toolbox."""
