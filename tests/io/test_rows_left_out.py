"""Where rows have no times, words next to the data may be a failed reading, and get a warning."""

import pytest

from aodl import io

pytestmark = pytest.mark.filterwarnings("error")

NAMES, BODY = "a,b,c\n", "1.5,2,3\n4.5,1,6\n2.5,8,1\n3.5,2,2\n"


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "x.csv").write_text(text)
        return io.read_csv(tmp_path / "x.csv", **options)

    return run


@pytest.mark.parametrize(
    ("text", "option", "value", "failed"),
    [
        (NAMES + "ERR,ERR,ERR\n" + BODY, "skip_rows", 0, 0),
        (NAMES + "ERR,,FAIL\n" + BODY, "skip_rows", 0, 0),
        (NAMES + "ERR,,\n" + BODY, "skip_rows", 0, 0),
        ("Title\n" + NAMES + "ERR,ERR,ERR\n" + BODY, "skip_rows", 1, 0),
        ("ERR,ERR,ERR\n" + BODY, "skip_rows", 0, 0),
        ("ERR,,\n" + BODY, "skip_rows", 1, 0),
        ("a\nERR\n1.5\n4\n2\n3\n", "skip_rows", 0, 0),
        (NAMES + BODY + "ERR,,\n", "skip_footer", 1, 4),
        (NAMES + BODY + ",ERR,\n", "skip_footer", 1, 4),
    ],
)
def test_both_cures_of_the_warning_work(read, text, option, value, failed):
    with pytest.warns(UserWarning, match=f"starts with 'ERR'.*{option}={value};.*na_values="):
        left_out = read(text)
    assert len(left_out) == 4
    assert read(text, **{option: value}).equals(left_out)
    kept = read(text, na_values=["ERR", "FAIL"])
    assert kept.isna().all(axis=1).tolist() == [row == failed for row in range(5)]


def test_a_lone_word_and_many_failed_rows_are_named_too(read):
    for text in (NAMES + BODY + "ERR\n", NAMES + "ERR,ERR,ERR\n" * 6 + BODY):
        with pytest.warns(UserWarning, match="starts with 'ERR'"):
            read(text)
    with pytest.raises(ValueError, match=r"'ERR' \(line 6, 'a'\) is not a number"):
        read(NAMES + BODY + "ERR,ERR,ERR\n")


@pytest.mark.parametrize(
    "text",
    [
        NAMES + BODY + "\nSource: us\n",
        NAMES + BODY + "# the end\n",
        "Title\n" + NAMES + BODY,
        "north,north,south\nin,out,in\n" + BODY,
    ],
)
def test_what_is_plainly_no_data_gets_no_warning(read, text):
    assert read(text).shape == (4, 3)
