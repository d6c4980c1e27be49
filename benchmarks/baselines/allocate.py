"""What a planner might write in place of `num-ics allocate`: pandas, NNLS and a sort.

Usage: allocate.py SAMPLES.csv SUPPLY [AWARDS.csv]

It trusts its input, takes every site for concave, and explains nothing. Its loop is over NumPy
slices, which is several times as fast as one over the groups of a DataFrame.
"""

import sys
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import nnls

table, supply = pd.read_csv(sys.argv[1]), float(sys.argv[2])
table["number"], names = pd.factorize(table["site"])
means = table.groupby(["number", "crews"])["utility"].agg(["mean", "size"]).reset_index()
site, crews, utility, repeats = (means[column].to_numpy() for column in means)
starts = np.searchsorted(site, np.arange(len(names) + 1))

slopes, base = [], 0.0
for start, stop in pairwise(starts):
    x, root = crews[start:stop], np.sqrt(repeats[start:stop])
    # A concave, rising curve is a level of either sign plus a non-negative sum of hinges.
    columns = np.ones((len(x), len(x) + 1))
    columns[:, 1], columns[:, 2:] = -1, np.minimum(x[:, None], x[1:])
    sizes, _ = nnls(root[:, None] * columns, root * utility[start:stop])
    slopes.append(np.cumsum(sizes[:1:-1])[::-1])
    base += sizes[0] - sizes[1]

slope, inside = np.concatenate(slopes), np.diff(site) == 0
order = np.argsort(-slope)
slope, width, owner = slope[order], np.diff(crews)[inside][order], site[1:][inside][order]
taken = np.clip(supply - (np.cumsum(width) - width), 0, width) * (slope > 0)
awards = pd.DataFrame({"site": names, "crews": np.bincount(owner, taken, len(names))})
print(awards.head(20), base + slope @ taken, sep="\n")
if len(sys.argv) > 3:
    awards.to_csv(sys.argv[3], index=False)
