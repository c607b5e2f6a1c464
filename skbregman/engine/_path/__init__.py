"""From one alpha to the next, and the choice of a default alpha."""
