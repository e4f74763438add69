import subprocess
import sys

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from degbayes.inference.mixing import mixing


@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 20)])
def test_r_hat_and_effective_sizes_are_those_of_arviz(shape):
    rng = np.random.default_rng(0)
    columns = [lfilter([1], [1, -a], rng.normal(size=shape)) for a in (-0.8, -0.2, 0, 0.6, 0.97)]
    chain = np.arange(shape[0])[:, None]
    columns += [columns[2] + chain, columns[2] * (1 + chain), columns[3].round()]
    points = np.stack(columns, axis=-1)
    r_hat, size = mixing(points)
    assert_allclose(r_hat, array_stats.rhat(points, chain_axis=0, draw_axis=1))
    assert_allclose(size, array_stats.ess(points, chain_axis=0, draw_axis=1))


def test_a_chain_that_never_moves_has_no_good_r_hat():
    assert not mixing(np.ones((2, 50, 1)))[0] < 2


def test_the_sampler_leaves_arviz_to_be_imported_whole_by_whoever_needs_it():
    program = (
        "import sys, degbayes.inference.fitting, nutpie\n"
        "assert not {'arviz', 'arviz_stats', 'matplotlib', 'pymc'} & set(sys.modules)\n"
        "theirs = sys.modules['nutpie.sample'].arviz.from_dict\n"
        "import arviz\n"
        "assert theirs is arviz.from_dict and arviz.__file__"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
