"""Users' files: tables, forcing series and mizer's saved objects."""
