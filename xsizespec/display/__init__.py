"""How models, results and reports look in a terminal and in a notebook."""
