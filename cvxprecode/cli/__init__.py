"""The command line: commands, problem files and tables."""
