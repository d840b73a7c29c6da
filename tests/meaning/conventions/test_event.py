"""An event's text, as the releases wrote it, and the value that it stands for."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from xbride.meaning.conventions.event import Event, Limit

RELEASED = {
    "> 289.0 K": Event(">", Limit("fixed", 289.0, "K")),
    "<= threshold kg m-2, masked at 0": Event("<=", Limit("fixed", None, "kg m-2"), mask=0),
    "> 1.0 mm, observed [1.0, 2.0]": Event(">", Limit("fixed", 1.0, "mm"), "[1.0, 2.0]"),
    "< threshold field 3fa1 by month of init": Event(
        "<", Limit("field", detail=" by month of init", digest="3fa1")
    ),
    "> 0.5 quantile by month (climatology a-b) (climatology 77)": Event(
        ">", Limit("quantile", 0.5, detail=" by month", digest="a-b"), anomaly_dates="77"
    ),
    "categories at 1, 5 of > threshold mm": Event(">", Limit("fixed", None, "mm"), edges=(1, 5)),
    "above 11.0 mm or below 9.0 mm": Event(
        "above", Limit("fixed", 11.0, "mm"), below=Limit("fixed", 9.0, "mm")
    ),
}

NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
DETAILS = st.sampled_from(["", " by month", " by month by hour, within 15 days, nearest"])
GIVEN = st.one_of(
    st.builds(Limit, st.just("fixed"), st.none() | NUMBERS, st.sampled_from(["", "K", "m s**-1"])),
    st.builds(Limit, st.just("field"), detail=DETAILS, digest=st.just("0a1b")),
)
QUANTILES = st.builds(
    Limit, st.just("quantile"), st.sampled_from([None, 0.25]), detail=DETAILS, digest=st.just("a-b")
)


@pytest.mark.parametrize("text", RELEASED)
def test_released_text_is_read_and_written_again(text):
    assert Event.of({"event": text}) == RELEASED[text]
    assert str(RELEASED[text]) == text


@given(
    st.builds(
        Event,
        side=st.sampled_from([">", ">=", "<", "<="]),
        limit=GIVEN | QUANTILES,
        observed=st.none() | GIVEN,
        mask=st.none() | NUMBERS,
        edges=st.sampled_from([None, (), (-1.5, 0.25)]),
        anomaly_dates=st.sampled_from(["", "9c"]),
    )
)
def test_every_event_comes_back_from_its_text(event):
    assert Event.of({"event": str(event)}) == event


@pytest.mark.parametrize("text", ["", "frost", "above normal"])
def test_other_words_are_no_event(text):
    assert Event.of({"event": text}) is None
