import json
from pathlib import Path

import numpy as np
import pytest

import gedopt

PUBLISHED = json.loads((Path(__file__).parents[1] / "data" / "published.json").read_bytes())


@pytest.mark.parametrize("solver", ["direct", "highs"])
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_answers(name, solver, factorisation):
    answer = PUBLISHED[name]
    result = gedopt.reconcile(name, answer["readings"], solver=solver)
    found = {"values": result.values, "sigma": result.sigma, "uncertainty": 1.96 * result.sigma}
    for key, table in found.items():
        for variable, value in answer.get(key, {}).items():
            assert table[variable][0] == pytest.approx(value, abs=answer["tolerance"])
    assert list(result.values.columns[result.values.isna().any()]) == answer.get("unobservable", [])


def test_the_local_test_of_vdi_2048():
    answer = PUBLISHED["vdi2048"]
    tests = gedopt.run_tests("vdi2048", answer["readings"], ["vdi2048"])
    for meter, value in answer["vdi_local_test"].items():
        assert tests.details["vdi2048"][meter][0] == pytest.approx(value, rel=1e-5)
    assert np.isnan(tests.details["vdi2048"]["mD"][0])
    assert gedopt.check("vdi2048").dof == answer["dof"]
