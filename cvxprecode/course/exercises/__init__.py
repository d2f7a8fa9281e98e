"""How the exercises are marked: one module a lesson, named like it, and one check an exercise."""
