"""The hinge loss with a capped l1 penalty, by linear programs."""
