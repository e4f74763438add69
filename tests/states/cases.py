"""Simulated histories that several tests share."""

import numpy as np
import pandas as pd

import degbayes as db
from degbayes.states.problem import pose

RATES = {(1, 2): 0.3, (2, 1): 0.2, (2, 3): 0.4, (1, 3): 0.1}
WEAR = db.MarkovSystem(RATES)
AGEING = db.SemiMarkovSystem(
    [
        (1, 2, 1, "Weibull, scale 4, shape 3"),
        (2, 1, 0.6, "Weibull, scale 1, shape 1.5"),
        (2, 3, 0.4, "Weibull, scale 3, shape 0.8"),
    ]
)


def fleet(units, **schedule):
    """Two groups of units, of which the hot one wears twice as fast."""
    hot = db.MarkovSystem(RATES | {(1, 2): 0.6})
    frames = [
        system.simulate(units, seed=seed, **schedule).to_frame().assign(site=site)
        for seed, (site, system) in enumerate({"cold": WEAR, "hot": hot}.items())
    ]
    frame = pd.concat(frames, ignore_index=True)
    return frame.assign(unit=frame["site"] + frame["unit"])


def posed(frame, observed=None, **fields):
    model = db.StateModel(observed, **fields)
    return pose(model, db.read_states(frame, covariates=model.covariates))


def table(*histories):
    """A frame from one text for each unit, such as "0:up 5:down"."""
    rows = [
        (f"U{unit}", *entry.split(":"))
        for unit, history in enumerate(histories, 1)
        for entry in history.split()
    ]
    return pd.DataFrame(rows, columns=["unit", "time", "state"])


def slopes(function, point, step=1e-5):
    nudges = step * np.eye(len(point))
    return np.array([function(point + x) - function(point - x) for x in nudges]) / (2 * step)
