"""Time stepping that solves for all of a species' classes at once."""

__all__: list[str] = []
