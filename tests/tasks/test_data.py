import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from torchsnn_rl import InputError
from torchsnn_rl.data import Data
from torchsnn_rl.data.cells import number

CLEAN = "width,mass,kind\n1.5,1200.25,été\n2,3,été\n-0.25,4,b\n3,5.5,b\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def load(tmp_path, text, saved_as="utf-8", **options):
    (tmp_path / "data.csv").write_bytes(text.encode(saved_as))
    return Data(str(tmp_path / "data.csv"), **options).dataset


@pytest.mark.filterwarnings("ignore:the labels")
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN, "utf-16-le"),
        (SEMICOLONS, "utf-8"),
        ("sep=;\n" + SEMICOLONS.replace("1200", "1.200"), "utf-8"),
        ("Harvest, 2026\n\n" + SEMICOLONS.replace("\n2", "\n;;\n2"), "utf-8"),
        ("Harvest,,\n,,\n" + CLEAN + "\n\n", "utf-8"),
        (CLEAN.replace("3,été", "3, ÉTÉ ").replace("\n", ",\n"), "utf-8"),
        ("".join(f"{i - 1 if i else ''},{x}\n" for i, x in enumerate(CLEAN.split())), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, text, encoding):
    dataset = load(tmp_path, text, encoding)
    assert dataset.features.tolist() == [[1.5, 1200.25], [2, 3], [-0.25, 4], [3, 5.5]]
    assert dataset.labels.tolist() == [1, 1, 0, 0]
    assert (dataset.names, dataset.classes) == (["width", "mass"], ["b", "été"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2,3", "2,3o"), 'row 3, column "mass" holds "3o"'),
        (CLEAN.replace("2,3", "inf,3"), 'row 3, column "width" holds "inf"'),
        (CLEAN.replace("2,3,été", '2,3,"été').replace("4,b", '4,b"'), "is a quote left open"),
        (CLEAN.replace("5.5,b", '5.5,"b') + "1,1,b\n", "is a quote left open"),
        ("w,y\n1 cm,a\n2 cm,a\n3 cm,b\n4 cm,b\n", 'holds "1 cm", which is not a number'),
        ("1,2,3\n5,1,3\n0,4,2\n2,2,2\n3,3,3\n", "does row 1 name the columns"),
        ("a b y\n1 2 p\n3 p\n4 5 q\n6 7 q\n", "row 3 has 2 cells"),
        (CLEAN.replace("2,3", "2,3,3"), "row 3 has 4 cells"),
        (CLEAN.replace("mass", "width"), 'two columns are named "width"'),
        (CLEAN + "1,1,bb\n", 'no other row has the class "bb"'),
        (SEMICOLONS.replace("5,5", "5.5"), 'holds "5.5"'),
        ("x;y\n1,234;a\n12;a\n3;b\n4;b\n", "data.decimal"),
        ("", "there must be a header"),
    ],
)
def test_nothing_is_misread_in_silence(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_a_code_page_is_read_only_when_it_is_named(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*data.encoding"):
        load(tmp_path, CLEAN, "cp1252")
    assert load(tmp_path, CLEAN, "cp1252", encoding="cp1252").classes == ["b", "été"]


@settings(derandomize=True, database=None)
@given(st.floats(-1e200, 1e200))
def test_any_number_survives_either_decimal_mark(value):
    assert number(repr(value), ".") == number(repr(value).replace(".", ","), ",") == value


def test_scaling_is_fitted_on_the_training_rows_only():
    data = Data("wine")
    features, labels = data.dataset.features, data.dataset.labels
    split = data.split(1000)
    assert sorted([*split.training, *split.held_out]) == list(range(178))
    assert np.bincount(labels[split.held_out]).tolist() == [18, 21, 14]
    assert np.array_equal(split.low, features[split.training].min(0))
    assert not np.array_equal(split.low, features.min(0))
