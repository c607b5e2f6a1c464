"""
A clinical study with genes: from a frame to hazard ratios
==========================================================

198 women were followed after surgery for breast cancer, until a distant metastasis (Desmedt and
others, 2007, as shipped with scikit-survival). Each has four clinical columns, two of them factors,
and the expression of 76 genes. Do the genes add to what the clinic knows, and which ones?
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sksurv.datasets import load_breast_cancer
from sksurv.metrics import as_integrated_brier_score_scorer

from skbregman import CoxRegressor, FDRSelector, PathCV
from skbregman.inference import summary

X, y = load_breast_cancer()
known = X["grade"] != "unkown"  # The data spells it so.
X, y = X[known], y[known]
clinical = ["age", "er", "grade", "size"]
genes = X.columns.drop(clinical)

# Each ratio is then for a decade of age, a centimetre of size, or a standard deviation of a gene.
X = X.assign(age=X["age"] / 10, **(X[genes] / X[genes].std()))

# %%
# A score that can be trusted
# ---------------------------
# A penalty weight of zero keeps a column in every model. The search chooses its alpha inside each
# of the outer folds, so the rows that score it have had no say in it. A higher concordance is
# better, and so is a lower Brier score, which is the squared error of the survival curves.
cox = CoxRegressor(penalty="l1", penalty_weights=dict.fromkeys(clinical, 0))
folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y["e.tdm"]))
days = range(730, 3651, 365)
for name, model, columns in [
    ("clinical only", CoxRegressor(0.0), X[clinical]),
    ("with genes", PathCV(cox), X),
]:
    concordance = cross_val_score(model, columns, y, cv=folds)
    brier = -cross_val_score(as_integrated_brier_score_scorer(model, days), columns, y, cv=folds)
    print(f"{name}: concordance {concordance.mean():.2f} ± {concordance.std() / 2:.2f},", end=" ")
    print(f"Brier score {brier.mean():.3f}")

# %%
# Which genes are real
# --------------------
# The genes may help a little with the order of the events, though the scores' errors are large.
# The selector names those that are likely to be real once the clinical columns are allowed for,
# here with up to a fifth of them false. The clinical columns are always kept.
selector = FDRSelector(cox, fdr=0.2).set_output(transform="pandas").fit(X, y)
print(pd.Series(selector.scores_, X.columns)[genes].nlargest(5).round(2))

# %%
# Hazard ratios
# -------------
# An unpenalised fit of the kept columns gives the usual table. A factor has one test for all its
# categories, which are compared with its reference. The intervals of the genes do not allow for
# their having been selected, so they overstate the evidence.
kept = selector.transform(X)
table = summary(CoxRegressor(0.0).fit(kept, y), kept, y, exponentiate=True)
print(table)
table.plot()
plt.show()
