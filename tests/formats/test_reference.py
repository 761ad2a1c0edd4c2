"""What users look up is there, and current."""

import inspect

import reference

from formats import surface


def test_the_generated_pages_are_current():
    stale = [path.name for path, text in reference.pages().items() if path.read_text("utf-8") != text]
    assert not stale, "run `python tools/reference.py`"


def test_each_public_class_and_function_has_a_docstring():
    public = dict(surface.public_names())
    assert "spectra.counting.rainflow" in public
    missing = [
        name
        for name, thing in public.items()
        if (inspect.isclass(thing) or inspect.isfunction(inspect.unwrap(thing)))
        # A dataclass or a named tuple without a docstring gets its own signature as one.
        and (not thing.__doc__ or thing.__doc__.startswith(f"{thing.__name__}("))
    ]
    assert not missing
