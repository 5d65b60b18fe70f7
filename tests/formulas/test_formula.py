import pytest

from fdaxr import BSpline, Difference, Fourier, Operator
from fdaxr._curves.checks import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH, MAX_TERMS
from fdaxr._formulas import find, parse
from fdaxr._formulas.terms import TermOptions


def labels(formula, response=None):
    return [term.label for term in parse(formula, response)]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1", []),
        ("ff(x)+w + s( z )\n+ te(a,b)", ["ff(x)", "w", "s(z)", "te(a, b)"]),
        ("c(w) + c(s(z)) + c(te(a, b)) + w", ["c(w)", "c(s(z))", "c(te(a, b))", "w"]),
        ("w*v", ["w", "v", "w:v"]),
        ("a*b:c", ["a", "b:c", "a:b:c"]),
        ("(a + b):c", ["a:c", "b:c"]),
        ("c(w*v)", ["c(w)", "c(v)", "c(w:v)"]),
        ("w:v + v:w + w:w + w", ["w:v", "w"]),
        ("w*v - v:w", ["w", "v"]),
        ("w - 1 + 1", ["w"]),
        ("lambda + body.mass + 温度 + s + n0", ["lambda", "body.mass", "温度", "s", "n0"]),
        ("`body mass` + s('a+b') + `w`", ["`body mass`", "s(`a+b`)", "w"]),
    ],
)
def test_terms(formula, expected):
    assert labels(formula) == ["intercept", *expected]


@pytest.mark.parametrize("formula", ["w - 1", "-1 + w", "0 + w", "w + 0"])
def test_the_intercept_can_be_removed(formula):
    assert labels(formula) == ["w"]


def test_only_the_response_may_stand_on_the_left():
    assert labels("y ~ w", "y") == labels("~ w") == labels("`y 1` ~ w", "y 1") == ["intercept", "w"]
    with pytest.raises(ValueError, match="only the name of the response"):
        parse("z ~ w", "y")


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("basis=(5, 6), past=TRUE", {"basis": (5, 6), "past": True}),
        ("past=30.5, dim='day', denoise=False", {"past": 30.5, "dim": "day", "denoise": False}),
        ("dim='True'", {"dim": "True"}),
        ("basis=[fdaxr.BSpline(6, domain=(-1, 1)), Fourier(5)]", {"basis": (BSpline(6, domain=(-1, 1)), Fourier(5))}),
        ("penalty=(Difference(1), Operator({1: 2, 3: 1}))", {"penalty": (Difference(1), Operator({1: 2, 3: 1}))}),
    ],
)
def test_options(written, expected):
    assert parse(f"ff(x, {written})")[1].options == TermOptions(**expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "not a sum of terms"),
        ("s(z", "not a sum of terms"),
        ("0", "leaves no terms"),
        ("2 + w", "at '2': this is not a term"),
        ("w^2", r"'\^' at position 1"),
        ("body mass", "before 'mass'.*backticks"),
        ("w + log(v)", r"at 'log\(v\)': 'log' is not one of"),
        ("te(a, a)", "two different variables"),
        ("s(z, k=5)", r"at 's\(z, k=5\)'.*no option 'k'"),
        ("s(z, basis=5, basis=6)", "repeated"),
        ("s(z, penalty=Operator({1: 1, 1: 2}))", "key is repeated"),
        ("s(z, basis=BSpline(2))", "too small"),
        ("s(z) + s(z, basis=5)", "twice with different options"),
        ("w:s(z)", r"at 'w:s\(z\)': only plain variables"),
        ("c(c(w))", "takes one term"),
        ("intercept", "rename"),
    ],
)
def test_errors_name_the_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        parse(formula)


def test_a_formula_is_text():
    with pytest.raises(TypeError, match="must be text"):
        parse(["w"])


@pytest.mark.parametrize("shape", ["%s", "s(%s)", "s(z, basis=%s)", "s(z, basis=BSpline(%s))"])
def test_nothing_is_evaluated(tmp_path, monkeypatch, shape):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="Cannot read the formula"):
        parse(shape % "open('made', 'w')")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda n: "w" * n, MAX_FORMULA_LENGTH),
        (lambda n: "(" * n + "w" + ")" * n, MAX_FORMULA_DEPTH),
        (lambda n: "0 + " + " + ".join(f"w{i}" for i in range(n)), MAX_TERMS),
        (lambda n: "*".join(f"w{i}" for i in range(n)), 6),
    ],
    ids=["length", "depth", "terms", "interactions"],
)
def test_limits(make, limit):
    assert parse(make(limit))
    with pytest.raises(ValueError, match="limit"):
        parse(make(limit + 1))


@pytest.mark.parametrize("formula", ["''" * 1900, "w " * 1900, "-" * 290 + "w", "s(" + "w+" * 290 + "w)"], ids=range(4))
def test_long_chains_do_not_exhaust_the_stack(formula):
    with pytest.raises(ValueError, match="Cannot read the formula"):
        parse(formula)


@pytest.mark.parametrize("formula", ["'a`\"\\'", '"it\'s `x`"', "'a`\nb'", "`1`:w"])
def test_a_label_reads_back_as_its_term(formula):
    term = parse(formula)[1]
    assert parse(term.label)[1] == term


def test_find_ignores_spacing_options_and_the_order_of_an_interaction():
    terms = parse("ff(x, basis=5) + w:v + `body mass`")
    assert [find(terms, text) for text in ("intercept", "ff( x, past=True )", "v : w", "body mass")] == [0, 1, 2, 3]
    with pytest.raises(ValueError, match=r"no term 'w'.*'ff\(x\)'"):
        find(terms, "w")


def test_find_tells_an_interaction_from_a_name_with_a_colon():
    terms = parse("`w:v` + w:v")
    assert (find(terms, "`w:v`"), find(terms, "w:v")) == (1, 2)
