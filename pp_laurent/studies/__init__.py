"""Studies that solve one net many times."""
