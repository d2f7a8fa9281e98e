"""Space-time block diagonalisation for several users, and their power allocation."""
