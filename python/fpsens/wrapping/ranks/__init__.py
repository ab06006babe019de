"""Run an MPI program, and the engine beside each rank. See docs/architecture.md."""
