"""Optuna's journal: one file of JSON lines, for machines that share only a folder."""
