"""The one loop, with its accelerations and line search, and the contract of a surrogate."""
