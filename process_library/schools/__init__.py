"""The individual-based model of Shin and Cury (2001): schools of identical fish on a map.

These processes change the schools one after another, in `finalize_step`, which runs once for
each of the two feedings of a step. Their order is that of `_stages.STAGES`.
"""

__all__: list[str] = []
