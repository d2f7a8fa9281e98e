"""What the lessons need from the package."""
