import pytest

from tests.quayline.projects.support import project


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The working folder, with the small road and its scripts."""
    monkeypatch.chdir(folder := project(tmp_path / "my project"))
    monkeypatch.delenv("DISPLAY", raising=False)
    return folder
