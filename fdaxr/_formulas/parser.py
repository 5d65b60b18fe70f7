"""The right-hand side of a formula, parsed into terms. It is never evaluated."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._curves.checks import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH, MAX_TERMS, brief, some
from .._curves.specs import SPECS
from .terms import INTERCEPT, Formula, RandomTerm, Term, TermKey, TermOptions, quoted

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]+)`|"(?P<double>[^"]*)"|'(?P<single>[^']*)'"""
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W0-9][\w.]*)|(?P<sign>\S)"
)
_CONSTANTS = {"True": True, "False": False, "None": None, "TRUE": True, "FALSE": False}
# For each kind of term: how many variables it takes, and its options.
_CALLS = {
    "ff": (1, ("basis", "penalty", "past", "denoise", "dim")),
    "lf": (1, ("basis", "penalty", "denoise", "dim")),
    "offset": (1, ()),
    "s": (1, ("basis", "penalty")),
    "te": (2, ("basis", "penalty")),
}


class _Parser:
    """Every name and string becomes a placeholder before `ast` sees the text, so any text can name a variable."""

    def __init__(self, formula: str, scalar: bool) -> None:
        self.formula, self.scalar = formula, scalar
        self.words: list[str] = []
        self.random: list[RandomTerm] = []
        source, depth, braces, signs = list[str](), 0, 0, 0
        previous = "sign"
        for match in _TOKEN.finditer(formula):
            kind, text = match.lastgroup or "", match.group(match.lastgroup or 0)
            if "sign" not in (previous, kind):  # a long run of these overflows the stack of Python's parser
                raise self.error(
                    f"a sign is missing before {brief(text)} at position {match.start()}; "
                    "put names with spaces in backticks"
                )
            previous = kind
            if text == "~" and kind == "sign":
                raise self.error("only the name of the response may stand before '~'; give the right-hand side alone")
            if kind == "sign":
                if text == "|" and (not depth or source[-1:] == ["|"]):
                    raise self.error(
                        "a group's own curves are written in brackets with one bar, as (1 + time | subject)"
                    )
                if text not in "+-*:(),=[]{}|" and not (text == "/" and depth and "|" in source):
                    raise self.error(
                        f"{text!r} at position {match.start()} has no meaning; put a name that holds it in backticks"
                    )
                depth += (text in "([{") - (text in ")]}")
                braces += (text == "{") - (text == "}")
                signs += text in "+-*:|/([{"
                if depth > MAX_FORMULA_DEPTH or signs > 3 * MAX_TERMS:
                    raise self.error(
                        f"it is past the limit of {MAX_FORMULA_DEPTH} nested brackets or {3 * MAX_TERMS} operators"
                    )
                text = "**" if text == ":" and not braces else text  # binds more tightly than *, as in R
            elif kind != "number":
                self.words.append(text)
                text = f"{'n' if kind == 'name' else 'q'}{len(self.words) - 1}"
            source.append(text)
        self.source = " ".join(source)
        try:
            self.tree = ast.parse(self.source, mode="eval").body
        except (SyntaxError, ValueError, MemoryError):  # the last is how the parser reports too deep a search
            raise self.error(
                "it is not a sum of terms. Check its brackets and signs, and put names with spaces in backticks"
            ) from None

    def error(self, problem: str, node: ast.AST | None = None) -> ValueError:
        where = ""
        if node is not None:
            # Cut from the source, since ast.unparse runs out of stack on a long chain of operators.
            text = (ast.get_source_segment(self.source, node) or "").replace(" ", "").replace("**", ":")
            text = text.replace(",", ", ").replace("+", " + ")
            text = re.sub(r"\b[nq]([0-9]+)\b", lambda m: quoted(self.words[int(m[1])]), text)
            where = f" at {brief(text)}"
        return ValueError(f"Cannot read the formula {brief(self.formula)}{where}: {problem}.")

    def word(self, node: ast.AST) -> str:
        if not isinstance(node, ast.Name) or not self.words[int(node.id[1:])]:
            raise self.error("the name of a variable is expected here", node)
        return self.words[int(node.id[1:])]

    def keywords(self, node: ast.Call) -> dict[str, Any]:
        found = {self.words[int(part.arg[1:])]: self.value(part.value) for part in node.keywords if part.arg}
        if len(found) != len(node.keywords):
            raise self.error("an option is repeated or has no name", node)
        return found

    def value(self, node: ast.AST | None) -> Any:
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) and isinstance(node.operand, ast.Constant):
            return -self.value(node.operand)
        if isinstance(node, ast.Name):
            return _CONSTANTS.get(self.word(node), self.word(node)) if node.id[0] == "n" else self.word(node)
        if isinstance(node, ast.Tuple | ast.List):
            return tuple(map(self.value, node.elts))
        if isinstance(node, ast.Dict) and all(isinstance(key, ast.Constant) for key in node.keys):
            pairs = dict(zip(map(self.value, node.keys), map(self.value, node.values), strict=True))
            if len(pairs) != len(node.keys):
                raise self.error("a key is repeated", node)
            return pairs
        spec = SPECS.get(self.word(node.func).removeprefix("fdaxr.")) if isinstance(node, ast.Call) else None
        if spec is None or not isinstance(node, ast.Call):
            raise self.error(f"an option must be a number, a tuple, True, False, or one of {', '.join(SPECS)}", node)
        arguments, options = [self.value(part) for part in node.args], self.keywords(node)
        try:
            return spec(*arguments, **options)
        except (TypeError, ValueError, OverflowError) as error:
            raise self.error(str(error).rstrip("."), node) from None

    def call(self, node: ast.Call) -> list[Term]:
        name = self.word(node.func)
        known = ("lf", "s", "te", "offset") if self.scalar else ("ff", "s", "te", "c", "offset")
        if name not in known:
            raise self.error(
                f"{brief(name)} is not one of {', '.join(known[:-1])} and offset. Compute the rest before the fit",
                node,
            )
        if name == "c":
            inner = self.terms(node.args[0]) if len(node.args) == 1 and not node.keywords else []
            if not inner or any(term.kind in ("intercept", "offset") or term.constant for term in inner):
                raise self.error("c(...) takes one term, such as c(w) or c(s(z))", node)
            return [replace(term, constant=True) for term in inner]
        (count, allowed), options = _CALLS[name], self.keywords(node)
        names = tuple(map(self.word, node.args))
        if len(names) != count or len(set(names)) != count:
            raise self.error(f"{name}(...) takes {'one variable' if count == 1 else 'two different variables'}", node)
        if set(options) - set(allowed):
            raise self.error(
                f"{name}(...) has no option {some(sorted(set(options) - set(allowed)))}; it has {some(allowed)}", node
            )
        return [Term("ff" if name == "lf" else name, names, options=TermOptions(**options))]

    def joined(self, terms: list[Term], node: ast.AST) -> list[Term]:
        found: dict[TermKey, Term] = {}
        for term in terms:
            if found.setdefault(term.key, term).options != term.options:
                raise self.error(f"{term.label} appears twice with different options", node)
        if len(found) > MAX_TERMS:
            raise self.error(f"it has more terms than the limit of {MAX_TERMS}")
        return list(found.values())

    def terms(self, node: ast.AST) -> list[Term]:
        if isinstance(node, ast.Name):
            return [Term("product", (self.word(node),))]
        if isinstance(node, ast.Call):
            return self.call(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult | ast.Pow):
            left, right = self.terms(node.left), self.terms(node.right)
            if isinstance(node.op, ast.Add):
                return self.joined(left + right, node)
            if any(term.kind != "product" or term.constant for term in left + right):
                raise self.error("only plain variables can interact, as in w:v or c(w:v)", node)
            crossed = [Term("product", tuple(dict.fromkeys(a.names + b.names))) for a in left for b in right]
            return self.joined(crossed if isinstance(node.op, ast.Pow) else left + right + crossed, node)
        raise self.error("a term with a bar must be added by itself" if _has_bar(node) else "this is not a term", node)

    def groups(self, node: ast.AST) -> list[tuple[str, ...]]:
        """`a/b` is `a` and `a:b`."""
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div | ast.Pow):
            outer, inner = self.groups(node.left), self.groups(node.right)
            crossed = [tuple(dict.fromkeys(outer[-1] + own)) for own in inner]
            return outer + crossed if isinstance(node.op, ast.Div) else crossed
        return [(self.word(node),)]

    def add_random(self, node: ast.BinOp) -> None:
        effects = [] if _has_bar(node.left) else self.model(node.left)
        slopes = [term for term in effects if term != INTERCEPT]
        if not effects or any(term.kind != "product" or term.constant or len(term.names) > 1 for term in slopes):
            raise self.error("before the bar stand 1 and plain variables, as in (1 + time | subject)", node)
        for group in self.groups(node.right):
            if any(set(group) == set(other.group) for other in self.random):
                raise self.error(f"{':'.join(group)} has two terms; write one, as in (1 + time | subject)", node)
            self.random.append(RandomTerm(group, tuple(term.names[0] for term in slopes), INTERCEPT in effects))

    def model(self, node: ast.AST) -> list[Term]:
        """The outermost sum, where terms and the intercept can also be taken away."""
        before, minus = [INTERCEPT], False
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            before, minus, node = self.model(node.left), isinstance(node.op, ast.Sub), node.right
        elif isinstance(node, ast.UnaryOp):
            minus, node = isinstance(node.op, ast.USub), node.operand
        if isinstance(node, ast.Constant) and node.value in (0, 1):
            others = [term for term in before if term != INTERCEPT]
            return [INTERCEPT, *others] if bool(node.value) != minus else others
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr) and not minus:
            self.add_random(node)
            return before
        terms = self.terms(node)
        if minus:
            return [term for term in before if term.key not in {other.key for other in terms}]
        return self.joined(before + terms, node)


def _has_bar(node: ast.AST) -> bool:
    return any(isinstance(part, ast.BitOr) for part in ast.walk(node))


def parse(formula: object, response: object = None, scalar: bool = False) -> list[Term]:
    """The fixed terms of a formula, with the intercept first unless it is removed."""
    return read(formula, response, scalar).terms


def read(formula: object, response: object = None, scalar: bool = False) -> Formula:
    """With `scalar`, the response is one number."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'ff(x) + group', not {brief(formula)}.")
    if len(formula) > MAX_FORMULA_LENGTH:
        raise ValueError(f"The formula has {len(formula):,} characters, past the limit of {MAX_FORMULA_LENGTH:,}.")
    parser = _Parser(re.sub(rf"^\s*(`?{re.escape(str(response))}`?)?\s*~", "", formula), scalar)
    terms = parser.model(parser.tree)
    offsets = [Term("product", term.names, True) for term in terms if term.kind == "offset"]
    terms = [replace(term, constant=True, scalar=True) if scalar else term for term in terms if term.kind != "offset"]
    if not terms:
        raise parser.error("it leaves no terms")
    if any(term.names == ("intercept",) and term.kind == "product" for term in terms):
        raise parser.error("the intercept is there without being named; rename a variable that is called so")
    return Formula(terms, parser.random, offsets)


def response_of(formula: object) -> str:
    """The name on the left side."""
    found = (
        re.match(r"\s*(?:`([^`]+)`|([^~`]*[^~`\s]))\s*~", formula[:MAX_FORMULA_LENGTH])
        if isinstance(formula, str)
        else None
    )
    if not found:
        raise ValueError(
            f"On a Dataset the formula needs a left side, as in 'y ~ ff(x)', and {brief(formula)} has none."
        )
    return found[1] or found[2]


def find(terms: Sequence[Term], written: object) -> int:
    """The place of a term that is written in any spacing, with or without its options."""
    labels = [term.label for term in terms]
    bare = [":".join(term.names) if term.kind == "product" and term.scalar >= term.constant else None for term in terms]
    for spellings in (labels, bare):  # labels first: without its backticks, a name such as `w:v` is another term
        if isinstance(written, str) and written in spellings:
            return spellings.index(written)
    try:
        (wanted,) = parse(f"0 + {written}", scalar=terms[0].scalar)
        return [term.key for term in terms].index(wanted.key)
    except ValueError:
        raise ValueError(f"The model has no term {brief(written)}. Its terms are {some(labels, 20)}.") from None
