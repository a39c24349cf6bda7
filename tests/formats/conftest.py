import pytest

from srn.translators import load


@pytest.fixture
def read(tmp_path):
    """Load a model from the text or bytes of a file."""

    def call(content, extension, **options):
        path = tmp_path / f"model.{extension}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **options)

    return call


@pytest.fixture
def no_splitting(monkeypatch):
    """Export as if each transition that is not plain had too many cases."""
    monkeypatch.setattr("srn.translators.splitting.cases_of", lambda *arguments: None)
