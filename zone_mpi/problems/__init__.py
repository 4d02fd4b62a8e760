"""Built-in problems, and loading a user's objective, start and bounds."""
