"""How a site finds its utility F(y): amounts to try, rollouts, their means, and the concave fit."""
