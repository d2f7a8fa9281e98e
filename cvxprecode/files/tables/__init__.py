"""Tables in text: which lines and columns hold values, and what those values mean."""
