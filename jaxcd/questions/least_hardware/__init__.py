"""The cheapest improvement of the hardware that meets some minimums."""
