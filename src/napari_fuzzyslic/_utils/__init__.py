"""Errors, argument checks, progress and array helpers. They import nothing else of ours."""
