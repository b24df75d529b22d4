import pytest

from gpuprop.io.tables import text


@pytest.fixture(params=["careful", "pyarrow"])
def parser(request, monkeypatch):
    """Both text parsers, on blocks so small that every test crosses their ends."""
    monkeypatch.setattr(text, "BLOCK", 700)
    if request.param == "pyarrow":
        pytest.importorskip("pyarrow")
        monkeypatch.setattr(text, "LARGE", 0)
