import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fpsens import InputError
from fpsens.files.tables import read_table, read_vector

VECTOR = [1.5, -0.25, 3000.0]
TABLE = [[0.5, 1.25], [-2.0, 0.003], [4.0, 5.0]]


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "numbers.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -0.25 3000",
        "1.5\n-0.25\n3000\n",
        "1.5,-0.25,3000\r\n",
        "1.5, -.25, 3e3,\r",
        "1,5;-0,25;3000",
        "1,5\t-0,25\t3000",
        "1,5\n-0,25\n3000\n",
        "Größe\n1,5\n-0,25\n3,0E+03\n",
        '"1,5","-0,25","3000"',
        '"1.5"\n"-0.25"\n"3,000.0"\n',
        "1,5;-0,25;3.000,0",
        "0.15D+01 -2.5d-1\u00a0 +3.D3",
        "1.5\n\u22120.25\n3000\n\n\n\x1a",
        "[1.5, -0.25, 3000.0]",
        "# start\n1.5 ! first\n\n-0.25 # second\n3000\nSaved on Monday, at noon\n",
        "sep=;\nRun 7 of 9\na;b;c\n1,5;-0,25;3000\n;;\n",
        "x1,x2,x3\n1.5,-0.25,3000\n",
        "x1\n1.5\n-0.25\n3000\n",
        "a = 1.5\nb = -0.25\nc = 3000\n",
        "a: 1.5\nb : -0.25\nc: 3000\n",
        "x(1) 1.5\nx(2) -0.25\nx(3) 3000\n",
        "name,value\nheat flux,1.5\nx[1],-0.25\nx2,3000\n",
        "name;value\na;1,5\nb;-0,25\nc;3000\n",
        ",0\n0,1.5\n1,-0.25\n2,3000\n",
        ",a,b,c\n0,1.5,-0.25,3000\n",
        "1.5,first one\n-0.25,second\n3000,third\n",
        'name,value,state\n"48 °C, 2 µm",1.5,ok\n<b>b</b>,-0.25,ok\nc,3000,ok\n',
        "A report,\nname,value\na,1.5\nb,-0.25\nc,3000\n",
        "sep=,\na,1.5\nb,-0.25\nc,3000\n",
        "1,5;-0,25;3 000,0",
        "\uff11.5\n-0.25\n3000",
        "1 1.5\n2 -0.25\n3 3000\n",
        "| a | b | c |\n|---|---|---|\n| 1.5 | -0.25 | 3000 |\n",
    ],
)
def test_a_vector_however_it_is_typed(saved, text):
    assert read_vector(saved(text)).tolist() == VECTOR
    assert read_vector(saved(text), ["a", "b", "c"]).tolist() == VECTOR


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_encodings(saved, encoding):
    assert read_vector(saved("Température °C\r\n1.5\r\n-0.25\r\n3000", encoding)).tolist() == VECTOR


@pytest.mark.parametrize(
    "text",
    [
        "0.5 1.25\n-2 0.003\n4 5",
        "x,y\n0.5,1.25\n-2,0.003\n4,5\n",
        "x;y\n0,5;1,25\n-2;0,003\n4;5\n",
        "0,5 1,25\n-2 0,003\n4 5\n",
        ",x,y\n0,0.5,1.25\n1,-2,0.003\n2,4,5\n",
        ",0.5,1.25,\n,-2,0.003,\n,4,5,\n",
        "probe,x,y\nA,0.5,1.25\nB,-2,0.003\nC,4,5\n",
    ],
)
def test_a_table_however_it_is_typed(saved, text):
    assert read_table(saved(text)).tolist() == TABLE


@given(
    arrays(
        float, st.tuples(st.integers(1, 5), st.integers(2, 4)), elements=st.floats(-1e300, 1e300)
    ),
    st.sampled_from([(" ", "."), (",", "."), (", ", "."), ("\t", ","), (";", ","), (";", ".")]),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_tables_come_back_exactly(tmp_path_factory, table, marks, encoding):
    lines = [marks[0].join(f"{v:.17e}".replace(".", marks[1]) for v in row) for row in table]
    path = tmp_path_factory.mktemp("table") / "table.txt"
    path.write_text("\n".join(lines), encoding=encoding)
    assert np.array_equal(read_table(path), table)


def test_long_files_are_read_and_refused_like_short_ones(saved):
    table = np.random.default_rng(0).normal(size=(1200, 2))
    text = "x;y\n" + "".join(f"{x!r};{y!r}\n" for x, y in table.tolist())
    for form in (text, text.replace(";", ","), text.replace(".", ","), text + "The end\n"):
        assert np.array_equal(read_table(saved(form), ["y", "x"]), table[:, ::-1])
    assert np.array_equal(read_vector(saved("\n".join(map(str, table[:, 0])))), table[:, 0])
    with pytest.raises(InputError, match="line 1202"):
        read_table(saved(text + "nan;1\n"))


def test_named_values_are_put_in_order(saved):
    for text in ("Mach = 0.8\nalpha = 1.25", "mach,alpha\n0.8,1.25"):
        assert read_vector(saved(text), ["alpha", "mach"]).tolist() == [1.25, 0.8]
    assert read_table(saved("Y,x\n1.5,2\n3,4"), ["x", "y"]).tolist() == [[2, 1.5], [4, 3]]
    with pytest.raises(InputError, match="another's place"):
        read_vector(saved("mach 0.8\nangle 1.25"), ["alpha", "mach"])


def test_a_lone_comma_is_read_only_where_something_tells_what_it_is(saved):
    assert read_vector(saved("1,5"), ["a"]).tolist() == [1.5]
    assert read_vector(saved("1,5"), ["a", "b"]).tolist() == [1, 5]
    assert read_vector(saved("7,5\n2,25")).tolist() == [7.5, 2.25]
    assert read_table(saved("i,j\n7,5\n2,25")).tolist() == [[7, 5], [2, 25]]
    for read, text in ((read_vector, "1,5"), (read_table, "7,5\n2,25")):
        with pytest.raises(InputError, match=r"line 1 .* decimal comma"):
            read(saved(text))


def test_a_vector_wrapped_over_lines(saved):
    assert read_vector(saved("1. 2. 3.\n4. 5. 6.\n7.")).tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert read_vector(saved("5. 2.\n3. 4."), list("abcd")).tolist() == [5, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("only words\n", "no row of numbers"),
        ("1.5\n2.O\n3\n", "line 2"),
        ("1.O\n2\n3\n", "line 1"),
        ("1\n2\n3..0\n", "line 3"),
        ("1\n2\nnan\n", "line 3"),
        ("inf\n2\n3\n", "line 1"),
        ("1\n1e999\n3\n", "line 2"),
        ("1\n#DIV/0!\n3\n", "line 2"),
        ("1\n2\n*****\n", "line 3"),
        ("1.5\n(0.25)\n3\n", "parentheses in line 2"),
        ("about 1.5\n2\n3\n", "line 1"),
        ("name,value\na,\nb,2\nc,3\n", "line 2"),
        ("a,1\nb,2\nTotal,3\n", "sum"),
        ("1.5,nan,3\n", "line 1"),
        ("nan,1.5,3\n", "line 1"),
        ("1.5,,3\n", "line 1"),
        ("a = 1\nb = oops\nc = 3\n", "line 2"),
        ("a = 1\nb = 2\nc = oops\n", "line 3"),
        ("a = nan\nb = 2\nc = 3\n", "line 1"),
        ("7 2\n3 4\n", "2 rows and 2 columns"),
        ("7 2\n3\n5 6\n8 9", "line 2"),
        ("0.5\t1,234\t7\n", "thousands"),
        (b"PK\x03\x04\x00\x00\x08", "not a text file"),
    ],
)
def test_what_cannot_be_read_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_vector(saved(text))


def test_missing_files_folders_sizes_and_lengths(saved, tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_vector(tmp_path / "absent.txt")
    with pytest.raises(InputError, match="folder"):
        read_vector(tmp_path)
    with pytest.raises(InputError, match=r"3 numbers.*must be 2"):
        read_vector(saved("1 2 3"), ["a", "b"])
    with saved("1").open("r+b") as file:
        file.truncate(2**29)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        read_table(file.name)


def test_npy(tmp_path):
    path = tmp_path / "array.npy"
    for array in (np.array(VECTOR, ">f4"), np.array([VECTOR]), np.array([VECTOR]).T):
        np.save(path, array)
        assert read_vector(path).tolist() == VECTOR
    np.save(path, np.asfortranarray(TABLE))
    assert read_table(path).tolist() == TABLE
    whole = path.read_bytes()
    for damaged, message in ((whole[:-8], "truncated"), (whole[:30], "header")):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=message):
            read_table(path)
    for array, message in (
        ([{}], "object"),
        ([1j], "complex"),
        ([np.nan], "finite"),
        (TABLE, "shape"),
    ):
        np.save(path, np.array(array))
        with pytest.raises(InputError, match=message):
            read_vector(path)
