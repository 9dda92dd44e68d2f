"""Stores on S3, against a mock on the loopback address."""

from importlib.util import find_spec

import pytest

from tests.helpers import python, script

SOURCE = """
import logging, os

for key in list(os.environ):
    if key.upper().startswith(("AWS_", "FSSPEC_")) or key.upper().endswith("_PROXY"):
        del os.environ[key]
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    NO_PROXY="*",
)
import fsspec, pytest, xarray as xr
from moto.server import ThreadedMotoServer

import xsizespec as xss

logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
os.environ["AWS_ENDPOINT_URL"] = address = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
fsspec.config.conf["s3"] = {"endpoint_url": address}
s3, url = fsspec.filesystem("s3"), "s3://results/out.zarr"
s3.mkdir("results")

model = xss.models.arino  # it has few inputs, and the mock is slow
low, high = (
    xss.create_setup(model, years=0.1, sweep={"reproduction__coefficient": values})
    for values in ([0.4, 0.5], [0.5, 0.6])
)
old = xss.run(low, model, url)
with pytest.raises(FileExistsError, match="resume"):
    xss.run(high, model, url)
xss.run(high, model, url, overwrite=True)
with pytest.raises(FileExistsError, match="overwritten"):
    old.load()
s3.rm_file("results/out.zarr/community__abundance/c.1.0.0.0")
xss.run(high, model, url, resume=True)
xr.testing.assert_identical(xr.open_zarr(url).load(), xss.run(high, model))
s3.invalidate_cache()
print([key for key in s3.find("results") if ".xsizespec" in key])
server.stop()
"""


@pytest.mark.skipif(not (find_spec("moto") and find_spec("s3fs")), reason="needs the extra dev-s3")
def test_writing_overwriting_and_resuming(tmp_path):
    assert python(script(tmp_path, SOURCE)).strip() == "[]"
