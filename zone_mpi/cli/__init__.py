"""Flags to settings, printing and exit codes."""
