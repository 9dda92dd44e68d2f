"""What users ask of a result. Reached through `Dataset.sizespec`; nothing here is imported directly."""
