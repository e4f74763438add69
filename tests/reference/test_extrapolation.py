"""Shao's curves, fitted to exact probabilities as in exceedance.json."""

import ast
import operator

import numpy as np
import pytest
from scipy.special import ndtr

import degbayes as db

pytestmark = pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")

TOTAL = 10**15
MEANINGS = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "Phi": ndtr,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


def evaluate(node, u):
    match node:
        case ast.Constant(value=number):
            return number
        case ast.Name(id="u"):
            return u
        case ast.UnaryOp(op=op, operand=operand):
            return MEANINGS[type(op)](evaluate(operand, u))
        case ast.BinOp(op=op, left=left, right=right):
            return MEANINGS[type(op)](evaluate(left, u), evaluate(right, u))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return MEANINGS[name](evaluate(argument, u))
    raise AssertionError(f"cannot interpret {ast.unparse(node)}")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_fits_to_exact_probabilities(exact_fit, version):
    ends = exact_fit["u_min"], exact_fit["u_max"]
    levels = np.linspace(*ends, exact_fit["intervals"] + 1)
    formula = ast.parse(exact_fit["survival"].replace("^", "**"), mode="eval").body
    counts = db.Maxima.from_counts(levels, np.round(TOTAL * evaluate(formula, levels)), TOTAL)
    found = db.fit_shao(counts, version, between=ends).coefficients
    assert list(found) == pytest.approx(exact_fit[f"v{version}"], rel=1e-5, abs=1e-6)
