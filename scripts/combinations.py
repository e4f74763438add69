"""Print docs/combinations.md, by asking the package what it accepts."""

from typing import Any

import degbayes as db

COLUMNS: dict[str, dict[str, Any]] = {
    "law": {"law": "paris"},
    "clock": {"clock": "power"},
    "stress": {"stresses": ["temp_c:arrhenius"]},
    "unit effects": {"unit_effects": "rate"},
    "gauge error": {"measurement": "normal"},
    "initial level": {"initial_level": True, "measurement": "normal"},
    "random threshold": {"threshold": "weibull"},
    "switching": {"environment": "switching"},
    "along the level": {"axis": "level"},
    "semi-Markov": {"environment": "semi-markov"},
    "ageing": {"environment": "ageing"},
}
HEAD = """# What combines

Each row is a model, and each column adds one more part to it. A **yes** has an exact
likelihood, and *sim* is [fitted by simulation](simulators.md). A blank is refused, with the
nearest model that works; [Models](models.md#parts) gives the reasons. The last two columns are
the designs of data that the row takes. `scripts/combinations.py` makes this table from the code.
"""


def rows() -> dict[str, dict[str, Any]]:
    kinds = type(db.Model.named("gamma").process).family
    plain = [kind for kind in kinds if kind != "none" and not kind.startswith("custom")]
    found: dict[str, dict[str, Any]] = {f"`{kind}`": {"process": kind} for kind in sorted(plain)}
    return found | {
        "no process, with gauge error": {"process": None, "measurement": "normal"},
        "`lognormal` rate": {"process": None, "environment": "lognormal"},
        "`gamma` along the level": {"process": "gamma", "axis": "level"},
        "`nonseparable`": {"process": None, "law": "paris", "environment": "nonseparable"},
    }


def cell(fields: dict[str, Any], design: db.Design | None = None) -> str:
    try:
        model = db.Model(**fields)
        if design:
            model.check_design(design)
    except db.ModelError:
        return ""
    return "*sim*" if model.approximate else "**yes**"


def page() -> str:
    lines = [["", *COLUMNS, *(design.replace("-", " ") for design in db.Design)]]
    lines.append(["---"] * len(lines[0]))
    for name, own in rows().items():
        clash = "environment" in own
        added = ["" if clash and "environment" in x else cell(own | x) for x in COLUMNS.values()]
        lines.append([name, *added, *(cell(own, design) for design in db.Design)])
    return "\n".join([HEAD, *(f"| {' | '.join(line)} |" for line in lines), ""])


if __name__ == "__main__":
    print(page(), end="")
