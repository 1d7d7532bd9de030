"""Shows the answer of `review`, an access review, in each of its formats."""
