import json

import pytest

import autores


class Files:
    """Model files in a folder of the test's own."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, name, content):
        path = self.folder / name
        text = json.dumps(content, indent=1) if isinstance(content, dict) else content
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    def load(self, name, content, question=None, parameters=None, **measure):
        fields = {f"measure.{key}": value for key, value in measure.items()}
        fields |= {"property": question} if question else {}
        return autores.load(self.write(name, content), **fields, **(parameters or {}))

    def value(self, *arguments, **keywords):
        return autores.exact(self.load(*arguments, **keywords)).value

    def refusal(self, *arguments, **keywords):
        with pytest.raises(autores.InputError) as caught:
            self.value(*arguments, **keywords)
        return str(caught.value)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
