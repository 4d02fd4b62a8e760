"""The run folder, tables, plots and reports. No MPI."""
