"""Graphs, placement, transport and the ledger. The only importer of mpi4py."""
