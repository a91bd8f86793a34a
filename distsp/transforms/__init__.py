"""Problems that are derived from other problems: presolved, scaled, sampled or widened."""
