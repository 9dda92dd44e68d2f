"""What users ask of a result. The modules here are not public."""
