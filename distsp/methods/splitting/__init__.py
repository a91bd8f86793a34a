"""Node-wise splitting: Douglas-Rachford and dynamic splitting, with no solver in the loop."""
