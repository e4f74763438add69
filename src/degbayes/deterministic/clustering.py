"""K-means on a line, solved exactly."""

import numpy as np

from degbayes.kernels.compiling import Floats, Integers


def k_means(values: Floats, clusters: int) -> Integers:
    """Label the values, from the lowest cluster up, so that the squares within clusters are least.

    The best clusters are runs of the sorted values, so dynamic programming finds them. There must
    be at least as many distinct values as clusters.
    """
    points, back, counts = np.unique(values, return_inverse=True, return_counts=True)
    points = points - np.median(values)
    weight, total = (np.append(0, np.cumsum(counts * points**k)) for k in (0, 1))
    size = len(points)

    # The sum of all squares is fixed, so it is enough to maximise that of the clusters' means.
    best, cuts = np.append(0.0, np.full(size, -np.inf)), []
    for _ in range(clusters):
        before, best, cut = best, np.full(size + 1, -np.inf), np.zeros(size + 2, dtype=int)
        cut[-1] = size
        # The last run's start never moves back as its end moves on, so neighbours bracket it.
        for stride in 2 ** np.arange(size.bit_length())[::-1]:
            ends = np.arange(stride, size + 1, 2 * stride)
            low = cut[ends - stride]
            lengths = np.minimum(cut[np.minimum(ends + stride, size + 1)], ends - 1) - low + 1
            firsts, end = lengths.cumsum() - lengths, ends.repeat(lengths)
            start = np.arange(lengths.sum()) + (low - firsts).repeat(lengths)
            gain = before[start] + (total[end] - total[start]) ** 2 / (weight[end] - weight[start])
            best[ends] = np.maximum.reduceat(gain, firsts)
            cut[ends] = np.minimum.reduceat(np.where(gain == best[end], start, size), firsts)
        cuts.append(cut)

    labels, end_of_run = np.empty(size, dtype=int), size
    for label in range(clusters - 1, -1, -1):
        labels[:end_of_run], end_of_run = label, cuts[label][end_of_run]
    return labels[back]
