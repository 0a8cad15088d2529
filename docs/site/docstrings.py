"""A Griffe extension that prepares the docstrings for the API reference."""

import re

import griffe


class ExampleSections(griffe.Extension):
    """Griffe shows a section as an interactive session only if it is headed "Examples:"."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
