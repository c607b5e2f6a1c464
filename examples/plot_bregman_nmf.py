"""
BregmanNMF: digits with missing pixels
======================================

A fifth of the pixels of scikit-learn's handwritten digits are hidden. The factorisation is fitted
to the rest, and its product fills in the gaps.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from skbregman import BregmanNMF

X = load_digits().data[:600]
damaged = np.where(np.random.default_rng(0).random(X.shape) < 0.2, np.nan, X)

model = BregmanNMF(10, random_state=0)
restored = model.inverse_transform(model.fit_transform(damaged))

rows = {"original": X, "observed": damaged, "restored": restored, "components": model.components_}
_, axes = plt.subplots(4, 10, figsize=(8, 3.6), layout="constrained")
colors = plt.get_cmap("gray_r").with_extremes(bad="mistyrose")
for row, (name, images) in zip(axes, rows.items()):
    row[0].set_ylabel(name, fontsize="small")
    for ax, image in zip(row, images):
        ax.imshow(image.reshape(8, 8), cmap=colors, vmax=None if name == "components" else 16)
        ax.set(xticks=[], yticks=[])
plt.show()
