import pytest

from linksim.scenario import load


@pytest.fixture
def typed(tmp_path):
    """Load a scenario from the text or bytes of its file."""

    def write_and_load(content, overrides=None):
        file = tmp_path / "typed.toml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(file, overrides)

    return write_and_load
