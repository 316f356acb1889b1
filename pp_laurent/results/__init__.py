"""Solutions as result tables, for one scenario or many."""
