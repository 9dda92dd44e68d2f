"""A clock keeps its calendar, and counts its steps in that."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xsizespec.cf.clock import Clock

CALENDARS = st.sampled_from(["standard", "noleap", "all_leap", "360_day", "julian"])


def firsts(calendar, year, count=26):
    return xr.date_range(
        f"{year}-01-01", periods=count, freq="MS", calendar=calendar, use_cftime=True
    )


@given(CALENDARS, st.integers(1700, 2200), st.sampled_from([1, 2, 4, 30]), st.integers(1, 28))
def test_every_month_takes_the_same_steps(calendar, year, parts, day):
    clock = Clock.of(np.array([date.replace(day=day) for date in firsts(calendar, year)]))
    np.testing.assert_allclose(clock.intervals_in_steps(1 / (12 * parts)), parts, rtol=1e-9)
    assert clock.longest_step(np.array(1 / (12 * parts))) == 1 / (12 * parts)


def test_another_step_goes_by_the_true_length_of_each_month():
    clock = Clock.of(firsts("noleap", 2001, 4).values)
    np.testing.assert_allclose(clock.intervals_in_steps(1 / 365), [31, 28, 31])
    assert clock.longest_step(np.array(0.05)) == pytest.approx(31 / 365 / 2)


def test_years_are_not_taken_for_dates():
    years = Clock.of(firsts("noleap", 2001, 4).values).years
    steps = Clock.of(years).intervals_in_steps(1 / 12)
    np.testing.assert_allclose(steps, np.array([31, 28, 31]) * 12 / 365)


def test_a_spin_up_needs_no_date_and_leaves_the_months_alone():
    clock = Clock.of(xr.date_range("2000-01-01", periods=4, freq="MS").values)
    np.testing.assert_allclose(
        clock.starting_earlier(5000).intervals_in_steps(1 / 24), [120000, 2, 2, 2]
    )


def test_other_times_are_labelled_in_its_calendar():
    clock = Clock.of(firsts("360_day", 2000, 3).values)
    labels = clock.labels_at(np.array([clock.years[1], 2000 + 1.5 / 12]))
    assert [(date.calendar, date.month, date.day) for date in labels] == [
        ("360_day", 2, 1),
        ("360_day", 2, 16),
    ]
