"""Reduces each member's result to what `keep=` asks for.

1. `function` turns the argument into one function, and says which outputs that reads.
2. `plan` has those outputs saved, and makes a keeper for each variant.
3. `dry_run` tries the function on one member, to check it and to learn the shape of what it keeps.
4. `apply` calls it on the workers, on a few members at a time.
"""
