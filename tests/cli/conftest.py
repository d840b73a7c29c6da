import pytest

import xbride


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """The glob of a small synthetic hindcast, and the path of its observations."""
    return xbride.datasets.write_hindcast(tmp_path_factory.mktemp("archive"), years=4)


@pytest.fixture(scope="session")
def paired():
    return xbride.pair(*xbride.datasets.hindcast(years=4))
