"""One file an estimator. Import the estimators from `skbregman`.

Pickles record these files' names, so an estimator never moves to another file.
"""
