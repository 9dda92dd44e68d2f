"""Reduces each member's result to what `keep=` asks for.

1. `function` turns the argument into one function, and says which outputs that reads.
2. `plan` has those outputs saved, makes a keeper for each variant, and tries it on one member.
3. `layout` finds from that the shape of what is kept.
4. `apply` calls the function on the workers, on a few members at a time.
5. `mixing` checks, at each call, that a user's function treats each member by itself.
"""
