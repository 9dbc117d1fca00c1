import pytest

from simopt.findings.quantities import Quantity


@pytest.mark.parametrize(
    ("unit", "value", "interval", "amount", "extent"),
    [
        ("$ a day", -1432.4, (-1459.1, -1327.0), "−$1,432 a day", "−1,459 to −1,327"),
        ("min", 6.31, (1.42, 25.53), "6.3 min", "1.4 to 25.5"),
        ("%", 91.26, (90.11, None), "91.3%", "90.1 or more"),
        ("", 18.0, (18.0, 18.0), "18", ""),
        ("", 2.5, (None, None), "2.5", "no interval"),
        ("kg", 9.71e-8, (8.8e-8, 1.12e-7), "9.7e-08 kg", "8.8e-08 to 1.12e-07"),
        ("", 12345678.0, None, "12,345,678", ""),
    ],
)
def test_a_number_has_its_unit_and_the_digits_that_its_interval_supports(
    unit, value, interval, amount, extent
):
    quantity = Quantity("y", "y", unit)
    assert (quantity.amount(value, interval), quantity.extent(interval)) == (amount, extent)


def test_a_share_is_a_percentage_and_changes_by_points():
    share = Quantity("P(late)", "late", is_share=True)
    assert (share.amount(0.15), share.difference(0.08, signed=True)) == ("15%", "+8 points")
