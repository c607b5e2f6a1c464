"""Choose among the diabetes measurements and their interactions. `make demo` runs this."""

from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skbregman import SparseRegressor

diabetes = load_diabetes()
X_train, X_test, y_train, y_test = train_test_split(diabetes.data, diabetes.target, random_state=0)


def fitted(model):
    interactions = PolynomialFeatures(interaction_only=True, include_bias=False)
    return make_pipeline(interactions, StandardScaler(), model).fit(X_train, y_train)


ours, lasso = fitted(SparseRegressor()), fitted(LassoCV(max_iter=100_000))
names = ours[0].get_feature_names_out(diabetes.feature_names)

print(f"Features chosen out of {len(names)}, with their effect per standard deviation:")
for name, coef in zip(names, ours[-1].coef_):
    if coef:
        print(f"  {name.replace(' ', ' x '):<10}{coef:8.2f}")

print("\nHeld-out R²:")
for pipeline in (ours, lasso):
    model, score = pipeline[-1], pipeline.score(X_test, y_test)
    print(f"  {type(model).__name__:<17}{score:.3f} with {(model.coef_ != 0).sum()} features")

print(f"\nDiagnostics at alpha = {ours[-1].alpha_:.3g}:\n{ours[-1].diagnostics_}")
