"""Labels, JSON and channel files as people type and paste them."""

import pytest

from ampel_blazar import InputError
from ampel_blazar.channel import load_channel


@pytest.mark.parametrize("odd", ["LOW", "low.", "ｌｏｗ", " l ow", "<b>low</b>&nbsp;", "**low**"])
def test_one_odd_spelling_makes_no_new_band_or_bin(odd, parse):
    labels = list(enumerate([odd, "low", "low"]))
    curve = "".join(f"{n},1,1,{label}\n" for n, label in labels)
    assert [(c.band, len(c)) for c in parse(f"mjd,flux,err,band\n{curve}").curves] == [("low", 3)]
    counts = "".join(f"{n},1,9,0.5,{label}\n" for n, label in labels)
    assert parse(f"mjd,n_on,n_off,alpha,bin\n{counts}").counts.bins == ("low",)


def test_a_band_keeps_its_name_as_the_file_grows(parse):
    rows = [f"{n},1,1,{'Clear' if n < 9 else 'CLEAR'}\n" for n in range(30)]
    assert parse("".join(["mjd,flux,err,band\n", *rows])).curves[0].band == "Clear"


@pytest.mark.parametrize(
    "text",
    [
        '```json\n[{"mjd": 1, "flux": -2, "err": 1}]\n```\n',
        '// from Ann\n[{"mjd": 1, "flux": -2, "err": 1, "url": "a://b,]",},]',
        "\x1b[1mmjd\x1b[0m flux err\n1 -2 1\n",
        "mjd,flux,err\n1,2-,1\nTotal,-2,1\n",
    ],
)
def test_what_comes_along_with_pasted_text(text, parse, rows):
    assert rows(parse(text)) == [("flux", 1, 1, -2, 1, 1, False)]


CHANNEL = """channel: A
template: blazar
targets:
  - name: B
    ra: {}
    dec: {}
    feeds: {{x: a}}
"""


@pytest.mark.parametrize(
    ("ra", "dec", "degrees"),
    [
        ("150.1", "−20.2", -20.2),
        ("10:00:24", "−00:30:00", -0.5),
        ("10\xa000\xa024", "+20\xa012\xa000", 20.2),
    ],
)
def test_a_pasted_position(ra, dec, degrees, save):
    text = CHANNEL.format(ra, dec)
    for saved in (text, text.replace("  ", "\t"), text.replace(" ", "\xa0"), f"```yaml\n{text}```"):
        (target,) = load_channel(save(saved)).targets
        assert (target.ra, target.dec) == pytest.approx((150.1, degrees))


def test_tabs_among_spaces_may_mean_any_depth(save):
    with pytest.raises(InputError, match="not tabs"):
        load_channel(save(CHANNEL.format(1, 2).replace("    ra", "\tra")))
