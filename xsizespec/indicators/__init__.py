"""What users ask of a result: biomass, catch, slopes, diets and budgets."""
