import pytest

from gpuprop.io import text_table


@pytest.fixture(params=["careful", "pyarrow"])
def parser(request, monkeypatch):
    """Both text parsers, on blocks so small that every test crosses their ends."""
    monkeypatch.setattr(text_table, "BLOCK", 700)
    if request.param == "pyarrow":
        pytest.importorskip("pyarrow")
        monkeypatch.setattr(text_table, "LARGE", 0)
