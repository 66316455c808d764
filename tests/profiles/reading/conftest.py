import pytest

from vvc_fast.profiles.reading import read_timeseries


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "series.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_timeseries(path, **options)

    return write_and_read
