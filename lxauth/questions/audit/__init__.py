"""`audit`: each rule is a small function with its ID, severity and advice."""
