import shutil

import pytest

import xsizespec as xss
from tests.engine.store.test_store import make_setup
from tests.helpers import FISHED


@pytest.fixture(scope="package")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "out.zarr"
    xss.run(make_setup(), FISHED, path)
    return path


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out.zarr")
