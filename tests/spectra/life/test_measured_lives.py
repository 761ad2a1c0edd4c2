"""The built-in materials against real specimens. docs/explanation/measured-lives.md has the whole comparison."""

import measured_lives
import pytest


@pytest.mark.long
def test_7075_by_swt_is_within_a_factor_of_three(real):
    for tests in (measured_lives.under_felix(), measured_lives.constant_amplitude(real)):
        swt = next(tests)
        assert swt.method == "strain-life, SWT" and 1 / 3 < swt.mean < 3


def test_2024_gives_virklers_lives(real):
    for comparison in measured_lives.virkler(real):
        assert len(comparison.measured) == 68 and 0.8 < comparison.mean < 1.25
