"""The loops of the splitting methods. Arrays are entries × nodes, so they run along memory."""
