"""What a disruption did, in words."""

from quayline.results.effect import who_pays


def test_those_who_gain_are_named_so_that_the_parts_add_up():
    parts = {"Shipping lines": 30, "Cargo owners": 100, "Other drivers": -20, "Terminals": -1}
    assert who_pays(parts, "${}".format) == (
        "cargo owners ($100) and shipping lines ($30), less a gain to other drivers ($20)"
    )
