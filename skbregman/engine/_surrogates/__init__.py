"""The paper's surrogates, for any smooth function."""
