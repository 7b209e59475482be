"""The reference and the validator's page print what they show."""

import pytest

from tests.docs.manual import JOBS, follow, page
from tests.support.files import write_workbook


@pytest.mark.parametrize("name", JOBS["reference"])
def test_a_page(name, clone):
    # A stand-in for lifelib's file, whose own figures are tested in tests/pinn/portfolio.
    columns = ["premium_pp", "sum_assured", "policy_term", "policy_count"]
    write_workbook("model_point_moneyness.xlsx", points=[columns, [450_000, 500_000, 10, 100]])
    follow(page(name))
