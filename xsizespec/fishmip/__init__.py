"""FishMIP's protocol: from its forcing to DBPM's inputs, and from results to its files."""

from xsizespec.fishmip._files import write
from xsizespec.fishmip._inputs import inputs
from xsizespec.fishmip._outputs import outputs

__all__ = ["inputs", "outputs", "write"]
