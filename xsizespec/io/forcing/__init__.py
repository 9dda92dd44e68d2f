"""`xss.forcing`: from a real series to one that is ready to be an input."""

from xsizespec.io.forcing.prepare import forcing

__all__ = ["forcing"]
