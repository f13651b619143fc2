"""Joins a study to a search method: scoring, budgets, workers and checkpoints."""
