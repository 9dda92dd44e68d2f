"""A pelagic community coupled to the animals and the detritus of the seabed."""

__all__: list[str] = []
