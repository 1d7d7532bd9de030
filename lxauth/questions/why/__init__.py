"""`why`: the explanation of a verdict, and its fixes."""
