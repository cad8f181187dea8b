"""The sparse model as LaTeX."""

from nsbl.analysis.fitted_model import FittedModel
from nsbl.output.export.typesetting import GREEK, Typesetter
from nsbl.output.summary import shown_equations
from nsbl.text import printable

_COMMANDS = {spelling: f"\\{name}" for name, letter in GREEK.items() for spelling in (name, letter)}
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
_BUILT_IN = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "min", "max")


class Latex:
    plus, minus, times, space = "+", "-", r" \times ", r"\,"

    def letters(self, text: str) -> str:
        return _COMMANDS.get(text, text if len(text) == 1 else rf"\mathit{{{text}}}")

    def text(self, text: str) -> str:
        return _COMMANDS.get(text) or rf"\text{{{printable(text).translate(_ESCAPES)}}}"

    def symbol(self, letters: str, subscript: str, primes: int) -> str:
        return letters + (f"_{{{subscript}}}" if subscript else "") + "'" * primes

    def power(self, base: str, exponent: str) -> str:
        # A prime is a superscript already, and TeX refuses a second.
        return f"{{{base}}}^{{{exponent}}}" if base.endswith("'") else f"{base}^{{{exponent}}}"

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def brackets(self, inner: str) -> str:
        return rf"\left({inner}\right)"

    def function(self, name: str, arguments: str) -> str:
        if name == "sqrt":
            return rf"\sqrt{{{arguments}}}"
        if name == "abs":
            return rf"\left|{arguments}\right|"
        command = (
            f"\\{name}" if name in _BUILT_IN else rf"\operatorname{{{name.translate(_ESCAPES)}}}"
        )
        return command + self.brackets(arguments)

    def operator(self, sign: str) -> str:
        return {"=": " &= ", "<=": r" \le ", ">=": r" \ge ", ":=": r" \leftarrow "}.get(
            sign, f" {sign} "
        )


def to_latex(fitted: FittedModel, digits: int) -> str:
    typeset = Typesetter(Latex(), digits)
    equations = shown_equations(fitted.written, fitted.own_estimate)
    rows = " \\\\\n".join(typeset.equation(line) for line in equations)
    return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"
