"""What any process is written with."""

__all__: list[str] = []
