"""What LXD's handlers check beyond an endpoint's guard."""
