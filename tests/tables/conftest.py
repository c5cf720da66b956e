import pytest

from tests.support.table_files import TABLES


@pytest.fixture
def folder(tmp_path):
    """A folder with one of each kind of table."""
    for name, text in TABLES.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return tmp_path
