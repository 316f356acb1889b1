"""The experiments of the five papers, with our figures beside the printed ones."""
