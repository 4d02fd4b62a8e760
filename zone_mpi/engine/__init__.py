"""One run: set-up, the mesh and star loops, tuning, stopping and checkpoints."""
