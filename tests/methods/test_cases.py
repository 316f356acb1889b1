"""Every method on every validation case."""

import pytest

import pp_laurent
from validation.papers.cases import AGREEMENT_PU, CASES, EXACT_METHODS, RADIAL_METHODS


@pytest.mark.parametrize("algorithm", EXACT_METHODS)
@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_reference(request, name, algorithm):
    case = CASES[name]
    if case.needs_data:
        request.getfixturevalue("data")
    if case.meshed and algorithm in RADIAL_METHODS:
        with pytest.raises(pp_laurent.UnsupportedError, match="loop"):
            case.error(algorithm)
        return
    error, report = case.error(algorithm)
    assert error < AGREEMENT_PU
    assert {attempt.algorithm for attempt in report.attempts} == {algorithm}
