"""
SparseClassifier: a short model for breast cancer
=================================================

On scikit-learn's Wisconsin breast cancer data, MCP reaches a given held-out log loss with fewer
features than the lasso, because it does not shrink the ones that it keeps.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer

from skbregman import PathCV, SparseClassifier

X, y = load_breast_cancer(return_X_y=True, as_frame=True)

_, ax = plt.subplots(layout="constrained")
for penalty in ("l1", "mcp"):
    model = SparseClassifier(penalty=penalty)
    search = PathCV(model, alphas=40, scoring="neg_log_loss", rule="1se").fit(X, y)
    results = search.cv_results_
    ax.plot(results["support_size"], -results["mean_test_score"], ".", label=penalty)
    print(penalty, list(X.columns[search.coef_[0] != 0]))
ax.set(xlabel="features", ylabel="held-out log loss", ylim=(0, 0.4))
ax.legend()
plt.show()
