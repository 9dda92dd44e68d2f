"""Writes a model as CSV files, from which the fixed script `model.R` builds a MizerParams."""
