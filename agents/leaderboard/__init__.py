"""The suite's leaderboard: the results that ship, and the place of a user's among them."""
