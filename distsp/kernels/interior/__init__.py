"""The loops of the interior-point method over the scenarios of one rank."""
