"""Shell completion: from the words on a command line to the words that could come next."""
